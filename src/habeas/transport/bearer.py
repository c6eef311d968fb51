"""The token that opens an HTTPS prover."""

import os
import re

from habeas.errors import UsageError
from habeas.text import show
from habeas.transport.location import Location


def read_token(file: str | None = None) -> str:
    """From `file`, or else from the environment."""
    token = "" if file else os.environ.get("HABEAS_TOKEN", "")
    if not token and (file := file or os.environ.get("HABEAS_TOKEN_FILE")):
        try:
            with open(file, encoding="latin-1") as opened:
                token = opened.read(4096)
        except OSError as error:
            raise UsageError(
                f"cannot read the token file {show(file)} ({error.strerror}); check the path"
            ) from None
    if not re.fullmatch(r"[!-~]{1,1024}", token := token.strip()):
        raise UsageError(
            "HTTPS needs a token, one word of printable ASCII; set HABEAS_TOKEN, "
            "or name a file that holds it in HABEAS_TOKEN_FILE"
        )
    return token


def token_for(location: Location, anonymous: bool) -> str | None:
    """A server that is shown the token of another can use it there."""
    allowed = os.environ.get("HABEAS_TOKEN_HOST", "").lower().replace(",", " ").split()
    if allowed:
        return read_token() if name_of(location) in map(_without_usual_port, allowed) else None
    return None if anonymous else read_token()


def name_of(location: Location) -> str:
    """As HABEAS_TOKEN_HOST has it."""
    host = (location.host or "").lower()
    if ":" in host:
        host = f"[{host}]"
    port = location.port or (443 if location.scheme == "https" else 80)
    return _without_usual_port(f"{host}:{port}")


def _without_usual_port(name: str) -> str:
    return name.removesuffix(":443")
