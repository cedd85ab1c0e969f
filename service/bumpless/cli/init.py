"""`bumpless init`."""

import math
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from bumpless.cli import device_options as link
from bumpless.cli.option_groups import with_option_groups
from bumpless.cli.trend_options import print_notes
from bumpless.common.errors import InputError


def _tag(flag: str, meaning: str) -> Any:
    return typer.Option(flag, metavar="TAG", help=meaning)


def _range(flag: str) -> Any:
    return typer.Option(flag, metavar="LOW HIGH", help="If the device states none.")


@with_option_groups
def init(
    endpoint: link.Endpoint,
    pv: Annotated[str, _tag("--pv", "The measurement: a node id, or a name that matches one tag.")],
    op: Annotated[str, _tag("--op", "Where the service is to write its command.")],
    readback: Annotated[str | None, _tag("--readback", "The PLC's own output. Default: Out, beside --op.")] = None,
    sp: Annotated[str | None, _tag("--sp", "The setpoint, if the operator sets it in the PLC.")] = None,
    heartbeat: Annotated[str | None, _tag("--heartbeat", "Default: Heartbeat, beside --op.")] = None,
    request: Annotated[str | None, _tag("--request", "Default: Request, beside --op.")] = None,
    granted: Annotated[str | None, _tag("--granted", "Default: Granted, beside --op.")] = None,
    echo: Annotated[str | None, _tag("--echo", "Default: Echo, beside the heartbeat.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE")] = Path("bumpless.toml"),
    loop: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the folder that --pv is in.")] = None,
    period_s: Annotated[float, typer.Option("--period", metavar="SECONDS", help="The sampling period.")] = 1.0,
    pv_range: Annotated[tuple[float, float] | None, _range("--pv-range")] = None,
    op_range: Annotated[tuple[float, float] | None, _range("--op-range")] = None,
    *,
    flags: link.DeviceFlags,
) -> None:
    """Write a commented configuration for one loop, in shadow mode. It never overwrites a file."""
    import tomllib

    from bumpless.commissioning.choose_tags import choose_tags
    from bumpless.commissioning.draft_config import Draft
    from bumpless.config import parse_config

    exists = InputError(f"{output} exists already, and is left as it is. Choose another name with --output.")
    if output.exists():
        raise exists
    if not 0 < period_s < math.inf:
        raise InputError("--period must be a number of seconds above zero.")
    for flag, span in (("--pv-range", pv_range), ("--op-range", op_range)):
        if span and not 0 < span[1] - span[0] < math.inf:
            raise InputError(f"{flag} must be two numbers, the lower one first.")
    wishes = {"pv": pv, "op": op, "readback": readback, "sp": sp}
    wishes |= {"heartbeat": heartbeat, "request": request, "granted": granted, "echo": echo}
    state_dir = output.parent / link.STATE_DIR
    choice = flags.with_browser(endpoint, state_dir, lambda browser: choose_tags(browser, wishes))
    draft = Draft(flags.device, flags.table(endpoint), choice, loop, period_s, pv_range, op_range)
    text = draft.text()
    parse_config(tomllib.loads(text), f"What would be written to {output}", output.parent)
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise exists from None
    except OSError as error:
        raise InputError(f"Cannot write {output}: {error.strerror}.") from error
    print_notes(draft.notes())
    print(f"Wrote {output}, in shadow mode. Read it, then run: bumpless check {shlex.quote(str(output))} --connect")
