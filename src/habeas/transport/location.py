"""Where a host keeps the files."""

import os
import stat
from contextlib import suppress
from typing import NamedTuple

from habeas.errors import UsageError
from habeas.text import show

WEB = ("https", "http")
RSYNC = "rsync"  # the scheme of a daemon
HOSTS = 'see "Which host do you have?" in docs/hosts.md'


class Location(NamedTuple):
    given: str
    path: bytes  # absolute if it is on this machine
    host: str | None = None  # as ssh takes it: [user@]host
    port: int | None = None
    scheme: str = ""  # empty for this machine and for SSH
    is_resolved: bool = False  # so a link in its path is not the user's, and is not followed

    @property
    def is_local(self) -> bool:
        return self.host is None

    @property
    def has_prover(self) -> bool:
        """Otherwise the data must be downloaded to be checked."""
        return not self.scheme or self.scheme in WEB

    @property
    def address(self) -> bytes:
        """Means the same from any working folder, and is the same for the same place."""
        return self.path if self.is_local else os.fsencode(self.given.rstrip("/"))

    def check_is_not_rsync(self) -> None:
        if self.scheme == RSYNC:
            raise UsageError(
                f"{show(self.given)} is an rsync daemon; copy to and from it with rsync, and audit "
                "it with a book from `habeas mint --rsync`"
            )

    def same_as(self, other: "Location") -> bool:
        if self.is_local and other.is_local:
            return _same_place(self.path, other.path)
        return self.server == other.server and self.plain_path == other.plain_path

    @property
    def server(self) -> tuple[str, str, str, int | None]:
        user, _, name = (self.host or "").rpartition("@")
        return self.scheme, user, name.lower(), self.port

    @property
    def plain_path(self) -> bytes:
        """Without the spellings that change nothing on a host: `~/`, `./` and `//`."""
        if not self.has_prover and self.scheme != "sftp":
            return self.path  # a key is taken as it is typed
        names = [name for name in self.path.split(b"/") if name not in (b"", b".")]
        if self.path.startswith(b"/"):
            return b"/" + b"/".join(names)
        return b"/".join(names[1:] if self.path.partition(b"/")[0] == b"~" else names)

    @property
    def relative_key(self) -> bytes:
        """For a relative path on an SSH host, the same for all its spellings. Otherwise empty."""
        if self.is_local or self.scheme or self.path.startswith(b"/"):
            return b""
        return os.fsencode(f"{self.host} {self.port or ''} ") + self.plain_path


def _same_place(one: bytes, other: bytes) -> bool:
    """A folder may have two real paths: by a bind mount, or on a disk that ignores case."""
    with suppress(OSError):
        found = os.stat(one)
        if stat.S_ISDIR(found.st_mode):
            return os.path.samestat(found, os.stat(other))
    return os.path.realpath(one) == os.path.realpath(other)
