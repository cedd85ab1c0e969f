"""A running service, as a command reaches it over HTTP."""

import json
import os
import ssl
import urllib.request
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError

import typer

from bumpless.common.errors import BumplessError, InputError
from bumpless.security import local_token

PASSWORD_VARIABLE = "BUMPLESS_PASSWORD"
_TIMEOUT_S = 60


class Remote:
    def __init__(self, target: str, user: str | None = None) -> None:
        """`target` is its URL or its configuration file. Whoever can read its state folder is an engineer."""
        self._url, self._token, tls = target.rstrip("/"), "", None
        if not target.startswith(("http://", "https://")):
            local = local_token.search(Path(target)) or _by_state_folder(Path(target))
            self._url, self._token = local.url, local.token
            if local.certificate:
                # It is reached by its local address, so its very certificate is trusted in place of its name.
                tls = ssl.create_default_context(cafile=local.certificate)
                tls.check_hostname = False
                tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        # A proxy that is set for the internet must not be handed a token.
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        )
        if user:
            password = os.environ.get(PASSWORD_VARIABLE) or typer.prompt(
                f"Password of {user}", hide_input=True, err=True
            )
            self._token = self.call("login", {"name": user, "password": password})["token"]

    def call(self, route: str, body: dict[str, Any] | None = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        try:
            request = urllib.request.Request(f"{self._url}/api/{route}", data, {"Content-Type": "application/json"})
            request.add_unredirected_header("Authorization", f"Bearer {self._token}")
            with self._opener.open(request, timeout=_TIMEOUT_S) as response:
                return json.load(response)
        except HTTPError as error:
            with error:
                answer = json.load(error)["error"] if error.headers.get_content_type() == "application/json" else error
            hint = " Give --user NAME." if error.code == 401 else ""
            raise (InputError if error.code == 400 else BumplessError)(f"{answer}{hint}") from None
        except (OSError, ValueError, HTTPException) as error:
            raise BumplessError(f"No Bumpless answers at {self._url}: {getattr(error, 'reason', error)}.") from None


def _by_state_folder(path: Path) -> local_token.LocalToken:
    """Find a service that shares a valid file's state folder, whatever it was started from."""
    from bumpless.config import load_config

    config = load_config(path)
    local = local_token.read(config.service.state_dir)
    if local is None:
        raise BumplessError(f"No service is running from {path}, or its state folder is not yours to read.")
    return local._replace(certificate=local.certificate or str(config.http.certificate or ""))
