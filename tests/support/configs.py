"""Configurations for the emulated linear process, with any part replaced."""

from bumpless.common.settings import parse
from bumpless.config import Config, LoopConfig
from bumpless.config.controller import ControllerConfig, parse_controller
from bumpless_plants import catalogue
from bumpless_plants.studies.selection import find_scenario, select_loops, under
from bumpless_plants.studies.trial import run_trial

PI = {"kind": "pid", "gain": 2.0, "integral_time_s": 20.0}


def loop_table(unit="TIC101", pv=None, op=None, **keys):
    measurement = {"node": f"s={unit}.PV", "range": [0, 100], "setpoint": 50.0} | (pv or {})
    return {
        "device": "plc",
        "period_s": 1.0,
        "start_mode": "auto",
        "measurements": {"pv": {key: value for key, value in measurement.items() if value is not None}},
        "outputs": {"op": {"node": f"s={unit}.RemoteOut", "readback": f"s={unit}.Out", "range": [0, 100]} | (op or {})},
        "handshake": {name.lower(): f"s={unit}.{name}" for name in ("Heartbeat", "Request", "Granted")},
        "controller": PI,
    } | keys


def as_loop(table):
    """Validate a loop's table. Its controller may be a class, which then needs no entry point."""
    controller = table["controller"]
    if isinstance(controller, dict):
        controller = parse_controller(controller, "test")
    else:
        controller = ControllerConfig(controller.__name__, controller, controller.settings_type())
    return parse(LoopConfig, table | {"controller": controller}, "test")


def loop_config(*args, **keys):
    return as_loop(loop_table(*args, **keys))


def shipped_loop(plant, rival=None, **keys):
    """The loop of a plant's shipped configuration, under its own controller or a rival."""
    (table,) = catalogue.shipped_config(plant)["loops"].values()
    return as_loop((under(table, catalogue.rivals(plant)[rival]) if rival else table) | keys)


def trial(plant, scenario, rival=None, **settings):
    """Run a shipped scenario as `bumpless simulate` does, and return its record."""
    story = find_scenario(plant, scenario)
    *_, config = select_loops(plant, story, against=[rival] if rival else []).values()
    return run_trial(config, plant, story, settings)


def device_table(endpoint, **keys):
    return {"endpoint": endpoint, "security": "none", "namespace": "urn:bumpless:plant", "timeout_s": 10.0} | keys


def service_config(folder, devices, loops, **keys):
    document = {"version": 1, "http": {"listen": "127.0.0.1:0"}, "devices": devices, "loops": loops} | keys
    return parse(Config, document, "test", folder=folder)
