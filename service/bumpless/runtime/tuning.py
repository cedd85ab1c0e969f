"""Tuning a running loop, and keeping that tuning when its file is read again.

Building a controller may be slow, so none of this may be called on the cycle's path.
"""

from collections.abc import Mapping
from typing import NamedTuple

from bumpless.common.errors import InputError
from bumpless.common.settings import SettingError, SettingsError
from bumpless.config import Config, LoopConfig
from bumpless.config.controller import TunedKey
from bumpless.config.tuning import NotTunableError, is_edited, keys_of, tune
from bumpless.loop.commands import InvalidKeyError, OutOfRangeError, RefusedError
from bumpless.runtime.isolation import guarded_controller


class Carried(NamedTuple):
    config: LoopConfig
    lost: list[str]
    """A clause for each tuned value that is no longer in force."""


def tuned_loop(loop: LoopConfig, changes: Mapping[str, float | None]) -> LoopConfig:
    """Change some keys of a loop's controller, and try to build it as the loader does. Raises `RefusedError`."""
    try:
        controller = tune(loop.controller, changes)
    except NotTunableError as error:
        raise InvalidKeyError(str(error)) from None
    except SettingsError as error:
        raise OutOfRangeError("\n".join(map(str, error.mistakes))) from None
    except (Exception, SystemExit) as error:  # a plug-in's validators run here
        raise OutOfRangeError(f"The controller's settings cannot be validated: {error!r}") from error
    tuned = loop.model_copy(update={"controller": controller})
    try:
        guarded_controller(tuned)
    except SettingError as error:
        raise OutOfRangeError(str(error.within((), controller.table))) from None
    except InputError as error:
        raise OutOfRangeError(f"The controller cannot be built: {error}") from None
    except (Exception, SystemExit) as error:
        raise OutOfRangeError(f"The controller cannot be built: {error!r}") from error
    return tuned


def carry_tuning(loop: LoopConfig, kind: str, tuned: Mapping[str, TunedKey]) -> Carried:
    """Give a loop from the file the keys that were tuned in a controller of `kind`, except where the file wins."""
    values, reasons = {}, {}
    for name, each in tuned.items():
        if kind != loop.controller.kind:
            reasons[name] = "its kind was changed in the file"
        elif not is_edited(loop.controller, name, each):
            values[name] = each.value
        elif (key := keys_of(loop.controller).get(name)) is None or key.value != each.value:
            reasons[name] = "that key was edited in the file"
    loop, refused = _tune_as_far_as_valid(loop, values)
    reasons |= dict.fromkeys(refused, "it does not suit the file's other keys")
    lost = [f"its tuned {name} = {tuned[name].value:.12g} was dropped, because {why}" for name, why in reasons.items()]
    return Carried(loop, lost)


def carry_all_tuning(old: Config, new: Config) -> tuple[Config, dict[str, list[str]]]:
    """Return the configuration to reload, and what each loop loses of its tuning."""
    carried = {
        name: carry_tuning(new.loops[name], loop.controller.kind, loop.controller.tuned)
        for name, loop in old.loops.items()
        if loop.controller.tuned and name in new.loops
    }
    loops = {name: each.config for name, each in carried.items()}
    return new.with_loops(loops), {name: each.lost for name, each in carried.items()}


def _tune_as_far_as_valid(loop: LoopConfig, values: Mapping[str, float]) -> tuple[LoopConfig, list[str]]:
    """Return the tuned loop, and the keys that were refused. Values may be valid only together, so all come first."""
    if not values:
        return loop, []
    try:
        return tuned_loop(loop, values), []
    except RefusedError:
        refused = []
    for name, value in values.items():
        try:
            loop = tuned_loop(loop, {name: value})
        except RefusedError:
            refused.append(name)
    return loop, refused
