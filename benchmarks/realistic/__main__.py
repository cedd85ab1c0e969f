"""The self-tuning controller on realistic loops.

python -m benchmarks.realistic cold      it starts in auto with no model, and is compared with a fixed PI and PID
python -m benchmarks.realistic shadow    it only watches a badly tuned PI, and its recommendation is judged
python -m benchmarks.realistic rivals    optimise the fixed PI and PID anew, after a loop has been changed
"""

import argparse
import tomllib
from typing import Any

from benchmarks.realistic import cold, optimise, shadow
from benchmarks.realistic.catalogue import LOOPS
from bumpless.control import InputError


def key_and_value(text: str) -> tuple[str, Any]:
    """Read KEY=VALUE. A value that is not TOML is a string, so that the shell needs no quotes around one."""
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} must have the form KEY=VALUE")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key, value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("mode", choices=["cold", "shadow", "rivals"])
    parser.add_argument("--seeds", type=int, default=3, metavar="N", help="run each loop on so many seeds")
    parser.add_argument("--loops", nargs="+", choices=LOOPS, default=list(LOOPS), metavar="LOOP", help="of %(choices)s")
    parser.add_argument(
        "--set",
        type=key_and_value,
        nargs="+",
        action="extend",
        default=[],
        metavar="KEY=VALUE",
        help="a key of the self-tuner, which each loop takes in its own units",
    )
    parser.add_argument("--verbose", action="store_true", help="tell each run's events, on standard error")
    options = parser.parse_args()
    if options.seeds < 1:
        parser.error("--seeds must be at least 1")
    loops = [LOOPS[name] for name in options.loops]
    if options.mode == "rivals":
        optimise.recompute(loops)
        return
    report = cold.report if options.mode == "cold" else shadow.report
    try:
        report(loops, options.seeds, dict(options.set), verbose=options.verbose)
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
