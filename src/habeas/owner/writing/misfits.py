"""Why a file was not written, where the rest can go on."""

import errno
import os
from typing import Literal, NamedTuple

from habeas.errors import HostError
from habeas.storage.base import Taken
from habeas.storage.by_reading import Withheld
from habeas.storage.failures import BAD_NAME
from habeas.transport.channel import Refused

Cause = Literal[
    "taken",  # something that is not ours has the name
    "held back",  # we may not, or dare not, replace what is there
    "excused",  # a link, where there can be none
    "full",
    "name",
    "unable",
]

# Errors about one file. Any other is about the place, and ends the command.
_CAUSES: dict[int, Cause] = {
    errno.ENOSPC: "full",
    errno.EDQUOT: "full",
    errno.EFBIG: "unable",
    errno.EPERM: "unable",
    errno.ENOSYS: "unable",
    errno.ENOTSUP: "unable",
    **dict.fromkeys(BAD_NAME, "name"),
    errno.ENOENT: "name",  # as exFAT says through FUSE
}


class Misfit(NamedTuple):
    cause: Cause
    why: str

    @property
    def is_limit(self) -> bool:
        """Of the location, which cannot hold the file."""
        return self.cause in ("full", "name", "unable")


TAKEN = Misfit("taken", "something else is in its place, and was left as it is")
CLASH = Misfit("taken", "its name differs only in case from another's, which that disk ignores")


UNREAD = Misfit(
    "held back", "it cannot be read, so undo could not bring it back; mend that, or add --no-undo"
)
NOT_THERE = Misfit("name", "it did not appear under its name")
NOT_ASIDE = Misfit("unable", "what has its name could not be moved aside")
EXCUSED = Misfit("excused", "that file system cannot hold links")


def misfit_of(code: int) -> Misfit | None:
    if (cause := _CAUSES.get(code)) == "name":
        return Misfit("name", "that file system cannot hold this name")
    return Misfit(cause, f"it could not be written: {os.strerror(code)}") if cause else None


def misfit_for(error: HostError | OSError) -> Misfit | None:
    if isinstance(error, Taken):
        return TAKEN
    if isinstance(error, OSError):
        return misfit_of(error.errno or 0)
    if isinstance(error, Withheld):  # SFTP gives no reasons
        return Misfit("unable", f"it could not be written: {error}")
    return misfit_of(error.code_among(_CAUSES)) if isinstance(error, Refused) else None
