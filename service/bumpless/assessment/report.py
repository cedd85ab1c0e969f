"""The record that `assess` judged, as a plot."""

import numpy as np

from bumpless.common.plots import Curve, Figure, Panel, time_unit
from bumpless.trends.reader import TrendFile


def figure(file: TrendFile, used: slice, title: str) -> Figure:
    unit, length_s = time_unit(used.stop * file.period_s)
    times = np.arange(used.start, used.stop) * file.period_s / length_s
    values = {role: each[used] for role, each in file.values.items()}
    label = {role: f"{role.upper()} ({each})" if each else role.upper() for role, each in file.units.items()}
    setpoint = [Curve("SP", times, values["sp"], "reference")] if "sp" in values else []
    panels = [
        Panel(label["pv"], [Curve("PV", times, values["pv"]), *setpoint]),
        Panel(label["op"], [Curve("OP", times, values["op"])]),
        Panel(label["pv"], [Curve("PV against OP", values["op"], values["pv"])], x_label=label["op"]),
    ]
    return Figure("assessment", title, f"time ({unit})", panels)
