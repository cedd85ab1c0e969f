"""Finding the tags of a first loop on a device, from the names that a person gives."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from bumpless.common.errors import InputError
from bumpless.common.tags import Content, Node, TagUse, as_element, index_text
from bumpless.field.browsing import Browser, Place, Tag, Walk

_HANDSHAKE = ("heartbeat", "request", "granted")
_CONTENTS = {"heartbeat": Content.COUNTER, "echo": Content.COUNTER, "request": Content.FLAG, "granted": Content.FLAG}
_WRITTEN = ("op", "heartbeat", "request")
_ELEMENT = re.compile(r"(?P<array>.+)\[(?P<index>\d{1,9}(?:, *\d{1,9})*)\]")
_MATCHES_SHOWN = 8


class Choice(NamedTuple):
    tags: dict[str, Tag]
    """By role."""
    unfit_echo: str = ""
    """Why a tag that is named like an echo was passed over."""


async def choose_tags(browser: Browser, wishes: Mapping[str, str | None]) -> Choice:
    """Find the tag for each role, and check that it can serve. A role with no wish is looked for by its usual name."""
    walk = await browser.walk()
    places = {role: _find(walk, role, wish) for role, wish in wishes.items() if wish is not None}
    places = _beside_command(walk, places["op"]) | places
    if "readback" not in places:
        raise InputError("Give --readback: the tag with the output that the PLC really applies, after its own limits.")
    has_handshake = all(role in places for role in _HANDSHAKE)
    if "echo" in places and not has_handshake:
        raise InputError("--echo needs the rest of the handshake. Give --heartbeat, --request and --granted.")
    if has_handshake and "echo" not in places and (echo := _echo_of(walk, places["heartbeat"])):
        places["echo"] = echo
    tags = dict(zip(places, await browser.describe(list(places.values())), strict=True))
    problems = {role: f"{tags[role].place.node} {problem}" for role in tags if (problem := _problem(role, tags))}
    unfit_echo = problems.pop("echo", "") if wishes.get("echo") is None else ""
    if unfit_echo:
        del tags["echo"]
    for role, problem in problems.items():
        raise InputError(f"{problem}. Choose another tag with --{role}.")
    if tags["pv"].place.node == tags["op"].place.node:
        raise InputError("--pv and --op are the same tag.")
    return Choice(tags, unfit_echo)


def _problem(role: str, tags: Mapping[str, Tag]) -> str:
    place, info, *_ = tags[role]
    problem = TagUse(role, place.node, _CONTENTS.get(role, Content.NUMBER), role in _WRITTEN).problem(info)
    if role == "echo" and not problem and info.type is not (wanted := tags["heartbeat"].info.type):
        return f"is {info.type.name}, but must be {wanted.name} as the heartbeat is"
    return problem


def _siblings(walk: Walk, tag: Place) -> dict[str, Place]:
    """Return the tags in the same folder, by their names in lower case and without punctuation."""
    return {_plain(place): place for place in walk.places if tag.path and place.path[:-1] == tag.path[:-1]}


def _plain(tag: Place) -> str:
    return re.sub(r"[\W_]", "", "".join(tag.path[-1:]).casefold())


def _channel(tag: Place) -> str:
    """Return the digits that end a name, as in RemoteOut2 for the second channel."""
    name = _plain(tag)
    return name.removeprefix(name.rstrip("0123456789"))


def _beside_command(walk: Walk, command: Place) -> dict[str, Place]:
    """Find the tags that the function block has beside its command, under the names that it gives them."""
    siblings, channel = _siblings(walk, command), _channel(command)
    if not all(role + channel in siblings for role in _HANDSHAKE):
        channel = ""
    names = {"readback": "out"} | {role: role + channel for role in _HANDSHAKE}
    return {role: siblings[name] for role, name in names.items() if name in siblings}


def _echo_of(walk: Walk, heartbeat: Place) -> Place | None:
    """Find the echo of this very heartbeat, and never that of the other channel."""
    siblings, name, channel = _siblings(walk, heartbeat), _plain(heartbeat), _channel(heartbeat)
    stem = name.removesuffix(channel)
    names = [f"{name}echo", f"{stem}echo{channel}", f"echo{name}", f"{stem.removesuffix('heartbeat')}echo{channel}"]
    if "heartbeat" not in name:
        names.append(f"echo{channel}")
    return next((siblings[each] for each in names if each in siblings), None)


def _find(walk: Walk, role: str, wish: str) -> Place:
    node = _as_node(role, wish)
    if node and node.namespace is not None:
        found = [place for place in walk.places if place.node == node.whole] or [Place(node, ())]
    elif node:
        found = [place for place in walk.places if place.node.is_whole and place.node.identifier == node.identifier]
    elif not walk.complete:
        raise InputError(f"The device has too many tags to be sure of a name. Give --{role} as a whole node id.")
    else:
        found = _named(walk, wish) or _elements_named(walk, wish)
    if not found:
        raise InputError(f"--{role} {wish} matches no tag. `bumpless browse` lists them.")
    if len(found) > 1:
        lines = [f"  {place.node.spelling()}" for place in found[:_MATCHES_SHOWN]]
        raise InputError("\n".join([f"--{role} {wish} matches {len(found)} tags. Give one, such as:", *lines]))
    (place,) = found
    if node is None:
        return place
    path = (*place.path, node.member) if place.path and node.member else place.path
    return Place(node._replace(namespace=place.node.namespace), path)


def _as_node(role: str, wish: str) -> Node | None:
    """Read a node id or a part of a tag as the configuration spells them. Anything else is a name."""
    if wish.lstrip().startswith("{"):
        try:
            return Node.parse(tomllib.loads(f"node = {wish}")["node"])
        except ValueError as error:
            problem = "is no table as in the configuration" if isinstance(error, tomllib.TOMLDecodeError) else error
            raise InputError(f"--{role} {wish} {problem}.") from None
    with suppress(ValueError):
        return Node.parse(wish)
    return None


def _named(walk: Walk, wish: str) -> list[Place]:
    """A whole name counts before the end of one, and that before a part. A node counts before a member."""
    name = wish.casefold()
    found = (
        [place for place in walk.places if place.name.casefold() == name or _has_id(place, name)]
        or [place for place in walk.places if place.name.casefold().endswith(f".{name}")]
        or [place for place in walk.places if place.matches(wish)]
    )
    return [place for place in found if place.node.is_whole] or found


def _has_id(place: Place, name: str) -> bool:
    node = place.node
    index = "" if node.element is None else index_text(node.element)
    return f"{node.identifier[2:]}{index}{f'.{node.member}' if node.member else ''}".casefold() == name


def _elements_named(walk: Walk, wish: str) -> list[Place]:
    """Take a name such as Levels[2] as an element of an array."""
    if (match := _ELEMENT.fullmatch(wish)) is None:
        return []
    element, found = as_element(match["index"].split(",")), []
    for place in _named(walk, match["array"]):
        if place.node.element is None:
            found.append(place._replace(node=place.node._replace(element=element)))
        else:
            found.append(place._replace(node=place.node._replace(member=f"{place.node.member}{index_text(element)}")))
    return found
