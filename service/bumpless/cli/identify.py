"""`bumpless identify`."""

from pathlib import Path
from typing import Annotated

import typer

from bumpless.cli import trend_options as reading
from bumpless.cli.option_groups import with_option_groups
from bumpless.common.errors import InputError


@with_option_groups
def identify(
    path: reading.TrendPath,
    input_: Annotated[
        str, typer.Option("--input", metavar="COL", help="What was moved (the OP): a name, or a number from 1.")
    ],
    output: Annotated[str, typer.Option("--output", metavar="COL", help="What answered (the PV).")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit as PNG, SVG or PDF.")] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the model, for the self-tuner or for simulate.")
    ] = None,
    *,
    flags: reading.TrendFlags,
) -> None:
    """Find a model and a PID tuning in a trend file. The gain, lag and dead time come with their uncertainty."""
    import json

    from bumpless.common.plots import draw, require_format
    from bumpless.tuning import from_trend as analysis
    from bumpless.tuning import report

    if plot:
        require_format(plot)
    if model and model.exists() and path.exists() and model.samefile(path):
        raise InputError(f"--model would overwrite the trend {path}. Give another name.")
    trend = flags.read(path, {"input": input_, "output": output})
    reading.print_notes(trend.notes)
    found = analysis.identify(trend)
    reading.print_notes(found.notes)
    if model:
        try:
            model.parent.mkdir(parents=True, exist_ok=True)
            model.write_text(found.model_file().text(), encoding="utf-8")
        except OSError as error:
            raise InputError(f"Cannot write {model}: {error.strerror}.") from error
    if plot:
        draw(report.figure(found, trend), plot)
    print(json.dumps(report.document(found), indent=2) if as_json else report.text(found, trend))
