"""Writing out the prover that would be sent, to install it by hand."""

import hashlib
import os
from dataclasses import dataclass

from habeas.errors import HabeasError
from habeas.owner.sites import PathLike
from habeas.text import show
from habeas.transport import provers


@dataclass(frozen=True, kw_only=True)
class ProverResult:
    size: int
    sha256: str


def prover(platform: str, file: PathLike) -> ProverResult:
    """Write the static prover for `platform`, such as "linux-aarch64", to the new file `file`."""
    program = provers.program(platform)
    try:
        fd = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o755)
    except OSError as error:
        raise HabeasError(
            f"cannot make {show(file)} ({error.strerror}); name a new file, in a folder that exists"
        ) from None
    try:
        with open(fd, "wb") as opened:
            opened.write(program)
    except OSError as error:
        os.unlink(file)
        raise HabeasError(f"cannot write {show(file)} ({error.strerror}); make room") from None
    return ProverResult(size=len(program), sha256=hashlib.sha256(program).hexdigest())
