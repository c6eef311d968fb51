"""How a location is reached, as data. It may come from a stranger, so it is never a command."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Prover = Literal["auto", "installed", "sent"]

FOLDER = r"(?:~|\.|\w[\w.+-]*)?(?:/[\w.+-]+)*/"
ENDPOINT = r"https?://[\w.:\[\]-]+(?:/[\w./-]*)?"


class Route(Struct, frozen=True, omit_defaults=True):
    port: Annotated[int, Meta(ge=0, le=65535)] = 0  # for SSH
    folder: Annotated[str, Meta(pattern=rf"\A(?:{FOLDER})?\Z")] = ""  # in which `habeas` lies
    endpoint: Annotated[str, Meta(pattern=rf"\A(?:{ENDPOINT})?\Z")] = ""  # for S3
