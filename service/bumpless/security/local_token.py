"""How a command on this machine finds a running service: a file that only the state folder's owner can read."""

import json
import re
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from bumpless.common.files import MAX_TOML_BYTES, read_text, write_private

FORMAT_VERSION = 1

_STATE_DIR = re.compile(r"""^[^#\n]*?\bstate_dir["']?\s*=\s*["']?([^"'\n]+)""", re.MULTILINE)


class LocalToken(NamedTuple):
    url: str
    token: str
    configuration: str = ""
    """The file that the service was started from."""
    certificate: str = ""
    """The one that it shows over HTTPS."""


def path_in(state_dir: Path) -> Path:
    return state_dir / "running.json"


def write(state_dir: Path, local: LocalToken) -> None:
    write_private(path_in(state_dir), json.dumps({"version": FORMAT_VERSION, **local._asdict()}).encode())


def remove(state_dir: Path) -> None:
    with suppress(OSError):
        path_in(state_dir).unlink()


def read(state_dir: Path) -> LocalToken | None:
    try:
        document = json.loads(path_in(state_dir).read_bytes())
        return LocalToken(**{key: document[key] for key in LocalToken._fields if key in document})
    except (OSError, ValueError, TypeError):
        return None


def search(configuration: Path) -> LocalToken | None:
    """Find the service that runs from a file, although the file has been changed since, or has a mistake now."""
    folder = configuration.absolute().parent
    folders = [folder / "state"]
    for named in _STATE_DIR.findall(read_text(configuration, MAX_TOML_BYTES)):
        with suppress(RuntimeError):  # a home folder that does not exist
            folders.insert(0, folder / Path(named.strip()).expanduser())
    nearby = (path.parent for depth in ("*", "*/*") for path in folder.glob(str(path_in(Path(depth)))))
    for state_dir in chain(folders, nearby):
        local = read(state_dir)
        if local and local.configuration == str(configuration.resolve()):
            return local
    return None
