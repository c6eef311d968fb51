"""The token that opens an HTTPS prover."""

import os
import re

from habeas.errors import UsageError
from habeas.text import show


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
