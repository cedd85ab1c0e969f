"""Each controller that has a model, behind a slow gateway: python -m benchmarks.slow_gateway"""

from bumpless_plants.studies import scores
from bumpless_plants.studies.scenario import Event
from bumpless_plants.studies.selection import find_scenario, select_loops
from bumpless_plants.studies.trial import Record, run_trial

DELAYS = (2, 5, 10, 20)
CASES = {
    "self-tuning": ("linear", "demo", None),
    "min-max-level": ("feedwater-heater", "load-swings", None),
    "mrac": ("gasoline-column", "feed-upsets", None),
    "omrac": ("cstr-omrac", "more-feed", None),
    "adaptive-lq": ("cstr-lq", "coolant-upsets", "lq-informed"),
    "reduced-lq": ("binary-column", "feed-upsets", None),
    "bearing-estimator": ("magnetic-bearing", "narrow-sine", None),
}


def behind(periods: int, plant: str, name: str, rival: str | None, length: int | None = None) -> Record:
    """Run a scenario, or its first `length` periods, while the gateway's delay rises to `periods` and stays there."""
    scenario = find_scenario(plant, name)
    *_, config = select_loops(plant, scenario, against=[rival] if rival else []).values()
    delay_s = periods * config.period_s
    # A gateway that stood still for all of the delay at once would look like a PLC in STOP.
    gateway = Event(at_s=0.0, tags={"Sim.GatewayDelay": delay_s}, ramp_s=2 * delay_s)
    changes: dict[str, object] = {"events": [gateway, *scenario.events]}
    if length:
        changes |= {"duration_s": length * config.period_s, "score_from_s": 0.0}
    return run_trial(config, plant, scenario.model_copy(update=changes))


def figures(record: Record) -> tuple[float, float]:
    error = sum(scores.score(record, name).iae for name in record.traces)
    return error, sum(scores.travel(record, name) for name in record.outputs)


def main() -> None:
    for kind, case in CASES.items():
        prompt_error, prompt_travel = figures(behind(0, *case))
        cells = []
        for periods in DELAYS:
            error, travel = figures(record := behind(periods, *case))
            ending = "" if record.states[-1] == "auto" else f", {record.states[-1]}"
            cells.append(f"{error / prompt_error:.1f} / {travel / prompt_travel:.1f}{ending}")
        print(f"| `{kind}` | {case[0]}, {case[1]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
