"""`bumpless password` and `bumpless trust`."""

import sys
from typing import Annotated

import typer

from bumpless.cli.service import ConfigPath
from bumpless.common.errors import InputError

SHORTEST_PASSWORD = 8


def password() -> None:
    """Turn a password into the line for a table under [users]. It is asked for, or read from standard input."""
    from bumpless.security.users import hash_password

    if sys.stdin.isatty():
        secret = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        secret = sys.stdin.readline().rstrip("\r\n")
    if len(secret) < SHORTEST_PASSWORD:
        raise InputError(f"A password needs at least {SHORTEST_PASSWORD} characters.")
    print(f'password_hash = "{hash_password(secret)}"')


def trust(
    path: ConfigPath,
    thumbprint: Annotated[str | None, typer.Argument(help="At least its first 8 digits. Leave it out to list.")] = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="Stop trusting it, from its next connection on.")] = False,
) -> None:
    """List or trust the certificates of devices and clients."""
    from bumpless.config import load_config
    from bumpless.security.certificates import pki_of

    pki = pki_of(load_config(path))
    if thumbprint:
        for entry in pki.move(thumbprint, trust=not revoke):
            print(f"{'No longer trusted' if revoke else 'Trusted'}: {entry.thumbprint} {entry.subject!r}")
        return
    pki.own_uri()
    print(f"Ours, for devices and clients to trust: {pki.certificate}")
    for entry in pki.entries():
        peer = "client" if entry.path.parts[-3] == "clients" else f"device {entry.path.stem}"
        standing = "trusted " if entry.trusted else "REJECTED"
        print(f"{standing} {entry.thumbprint} {peer}, {entry.subject!r}, until {entry.expires:%Y-%m-%d}")
