"""Learning from an output that someone else moves.

Under feedback alone, the output is a function of the measurement, and a fit would find the inverse of that controller
in place of the process. Only a move that the measurement does not account for tells anything about the process.
"""

import numpy as np

from bumpless.common.errors import InputError
from bumpless.controllers.self_tuning.state import TunedModel
from bumpless.controllers.self_tuning.step_test import CLEAR_DOUBT
from bumpless.identification.fitting import Record, fit_model, solve
from bumpless.tuning.spec import TuningSpec

SPANS = (24, 12, 6)
"""The lengths of record to try, in guessed response times."""
_ORDER = 4


def outside_moves(record: Record, spec: TuningSpec) -> list[int]:
    """Return the rows at which the output jumped in a way that no linear controller would: by hand or by setpoint."""
    inputs, outputs = np.diff(record.inputs[-len(record.outputs) :]), np.diff(record.outputs)
    rows = np.arange(_ORDER, len(inputs) - 1)
    # The readback may be a period ahead of the measurement, so the next measurement counts too.
    columns = [inputs[rows - lag] for lag in range(1, _ORDER)] + [outputs[rows - lag] for lag in range(-1, _ORDER)]
    kept = np.ones(len(rows))
    for _ in range(4):  # the moves that are looked for must not bend the fit themselves
        weights, _errors = solve([kept * column for column in columns], kept * inputs[rows])
        surprise = abs(inputs[rows] - weights @ np.array(columns))
        usual = float(np.quantile(surprise, 0.8))
        kept[:] = surprise <= 3 * usual
    return [int(row) for row in rows[surprise > max(8 * usual, 0.005 * spec.test_step)]]


def first_model(whole: Record, spec: TuningSpec) -> TunedModel | None:
    """Return a model from the longest recent stretch that gives a clear one."""
    guess = max(6, spec.rows(spec.response_time_s))
    for rows in sorted({min(span * guess, len(whole.outputs)) for span in SPANS}, reverse=True):
        record = whole._replace(outputs=whole.outputs[-rows:])
        moves = outside_moves(record, spec)
        if not moves or moves[0] < guess / 2 or rows - moves[0] < 3 * guess:
            continue
        try:
            model, fit, noise, doubt = fit_model(record.inputs, record.outputs, record.period_s)
        except InputError:
            continue
        seen_out = spec.rows(2.5 * model.response_time_s) < rows - moves[0]
        if doubt < CLEAR_DOUBT and seen_out and model.lead_s < model.time_constant_s:
            # Smooth moves hide some dead time, and a command of ours may take a period longer than the PLC's own.
            return TunedModel.of(model, fit, noise, spec, spec.period_s + 0.03 * model.response_time_s)
    return None
