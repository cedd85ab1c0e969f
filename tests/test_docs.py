"""The manual reads well as plain files: its links lead somewhere, and its pages agree with the code."""

import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel

from bumpless.common import plugins
from bumpless.controllers.reduced_lq.model import ReducedModel

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
MANUAL = sorted(DOCS.rglob("*.md"))
CONTROLLERS = "bumpless.controllers"
GENERAL_KINDS = [kind for kind, point in plugins.installed(CONTROLLERS).items() if ".applications." not in point.module]


def read(page):
    return page.read_text(encoding="utf-8")


def links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in targets]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", read(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", ROOT / "deploy/README.md", *MANUAL], ids=lambda page: page.relative_to(ROOT).as_posix()
)
def test_every_link_has_its_target(page):
    broken = [
        (path, anchor) for path, anchor in links(page) if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    index = DOCS / "index.md"
    assert set(MANUAL) - {path for path, _ in links(index)} == {index}


def test_every_page_that_the_code_names_exists():
    folders = ["benchmarks", "config", "deploy", "plant_servers", "service"]
    files = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    texts = [read(path) for path in files if path.suffix in {".py", ".toml", ".yml", ".yaml", ".st", ".service"}]
    named = {name for text in texts for name in re.findall(r"docs/[\w/-]+\.md", text)}
    assert "docs/handshake.md" in named
    assert [name for name in named if not (ROOT / name).exists()] == []


def tables_in(annotation):
    """Yield the tables of settings that a key may hold. A reduced model is a file of its own, not a table."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel) and annotation is not ReducedModel:
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def keys_of(table, prefix=""):
    """Return each key's field by its dotted name, with those of nested tables."""
    keys = {}
    for name, field in table.model_fields.items():
        keys[prefix + name] = field
        for nested in tables_in(field.annotation):
            keys |= keys_of(nested, f"{prefix}{name}.")
    return keys


def documented_defaults(page):
    """Return the cell under "Default" for each key in a page's tables of keys. `trims.NAME.x` counts as `trims.x`."""
    defaults = {}
    for table in re.findall(r"(?m)^\| Key \| Default \|.*\n.*\n((?:\|.*\n)+)", read(page)):
        for row in table.splitlines():
            _, keys, default, *_ = row.split("|")
            defaults |= {key.replace(".NAME", ""): default.strip() for key in re.findall(r"`(.+?)`", keys)}
    return defaults


@pytest.mark.parametrize("kind", GENERAL_KINDS)
def test_each_general_kind_has_a_page_with_its_keys_and_their_defaults(kind):
    fields = keys_of(plugins.load(CONTROLLERS, kind).settings_type)
    documented = documented_defaults(DOCS / f"reference/controllers/{kind}.md")
    assert set(documented) == set(fields)
    for key, field in fields.items():
        assert (documented[key] == "required") == field.is_required(), key
        if not field.is_required() and (default := field.get_default(call_default_factory=True)) is not None:
            assert tomllib.loads(f"value = {documented[key].strip('`')}")["value"] == default, key
