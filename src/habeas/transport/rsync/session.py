"""The start and the end of a session, and the numbers of the files in it."""

import base64
import getpass
import hashlib
import os
from contextlib import suppress

from habeas.errors import HostError
from habeas.text import printable
from habeas.transport.connect import Reach
from habeas.transport.location import HOSTS, RSYNC, Location
from habeas.transport.rsync.stream import EMPTY_FRAME, SFTP_ONLY, Stream, broken

PROTOCOL = 31
# The only capability that we offer: the seed before the block. So the sums are MD5's, and the list
# of files comes whole.
SEED_FIRST = "e.C"
TRANSFER, IS_NEW, OTHER_SIZE = 0x8000, 0x2000, 0x0004  # flags of an item
_HAS_BASIS, _HAS_NAME = 0x0800, 0x1000
_SEED_FIRST_FLAG, _FOREIGN_FLAGS = 0x20, 0x81  # the others would change the format
_DIGESTS = ("sha512", "sha256", "sha1", "md5")
_GREETING = b"@RSYNCD: "


class Session:
    def __init__(self, location: Location, path: bytes, options: list[str], reach: Reach) -> None:
        options = ["--server", *options]
        self.stream = Stream(location, path, options, reach)
        self._last_read = -1
        self._is_daemon = location.scheme == RSYNC
        try:
            if self._is_daemon:
                version = self._log_in(location)
                words = [*map(str.encode, options), b".", path, b""]
                self.stream.send(b"".join(word + b"\0" for word in words))
            else:
                # An SFTP server waits for a fifth byte, then leaves. rsync skips an empty frame.
                self.stream.send(PROTOCOL.to_bytes(4, "little") + EMPTY_FRAME)
                version = self.stream.number()
            self.seed = self._agree(version)
        except BaseException:
            self.stream.close()
            raise

    def _log_in(self, location: Location) -> int:
        """Returns the daemon's protocol."""
        stream = self.stream
        module = location.path.partition(b"/")[0]
        stream.send(b"%s%d.0 %s\n%s\n" % (_GREETING, PROTOCOL, " ".join(_DIGESTS).encode(), module))
        greeting = stream.line()
        version, *digests = greeting.removeprefix(_GREETING).decode(errors="replace").split(" ")
        major = version.partition(".")[0]
        if not (greeting.startswith(_GREETING) and major.isascii() and major.isdigit()):
            raise broken("that is no daemon's greeting")
        # Other lines are its message of the day.
        while (line := stream.line()) != _GREETING + b"OK":
            if line.startswith(b"@ERROR"):
                raise HostError(
                    f"its rsync daemon refused ({printable(line[:300].decode(errors='replace'))}); "
                    "check the module, the user and RSYNC_PASSWORD"
                )
            if line.startswith(asking := _GREETING + b"AUTHREQD "):
                stream.send(_credentials(location, line.removeprefix(asking), digests))
        return int(major[:9])

    def _agree(self, version: int) -> int:
        """Returns the seed that it announces."""
        if version.to_bytes(4, "little", signed=True) == b"This":  # "... allows sftp ... only"
            raise HostError(f"rsync did not start there; {SFTP_ONLY}")
        if not 20 <= version < 100:
            raise HostError(
                "something other than rsync answered first; check that the login prints nothing. "
                f"If the host runs no rsync, use a receipt from `habeas seal` ({HOSTS})"
            )
        flags = self.stream.number(1) if version >= PROTOCOL else 0
        if not flags & _SEED_FIRST_FLAG:
            raise HostError(
                "its rsync is older than 3.1.2, or of another make, and a host could fake that "
                f"one's sums without the data; update it, or {HOSTS}"
            )
        if flags & _FOREIGN_FLAGS:
            raise unheeded()
        seed = self.stream.number()
        self.stream.use_frames()
        return seed

    def next_item(self) -> tuple[int, int] | None:
        """The number of a file and its flags; None at the end."""
        stream = self.stream
        step = stream.number(1)
        if step == 0:
            return None
        if step == 0xFF:
            raise broken("a file has a negative number")
        if step < 0xFE:
            self._last_read += step
        elif (start := stream.take(2))[0] & 0x80:
            self._last_read = int.from_bytes(start[1:] + stream.take(2), "little")
            self._last_read += (start[0] & 0x7F) << 24
        else:
            self._last_read += int.from_bytes(start)
        flags = stream.number(2)
        if flags & (_HAS_BASIS | _HAS_NAME):
            raise unheeded()
        return self._last_read, flags

    def end(self) -> None:
        """In order, if it goes along: it then logs no error, and rrsync frees its lock."""
        self.stream.allow(0.2)
        with suppress(HostError):
            self.stream.send(bytes(4))  # its three phases, and goodbye
            for _ in range(64):
                self.stream.take(1)


def item_number(number: int) -> bytes:
    """In the long form, which needs no memory of the last."""
    return bytes([0xFE, 0x80 | number >> 24]) + (number & 0xFFFFFF).to_bytes(3, "little")


def unheeded() -> HostError:
    return HostError(
        "its rsync does not run with the options that it is given, so it cannot give a proof; "
        f"in a forced command use rrsync, or {HOSTS}"
    )


def _credentials(location: Location, challenge: bytes, digests: list[str]) -> bytes:
    if (password := os.environb.get(b"RSYNC_PASSWORD")) is None:
        raise HostError("its rsync daemon wants a password; put that into RSYNC_PASSWORD")
    user = (location.host or "").rpartition("@")[0] or getpass.getuser()
    name = next((name for name in _DIGESTS if name in digests), "md5")
    answer = base64.b64encode(hashlib.new(name, password + challenge).digest()).rstrip(b"=")
    return b"%s %s\n" % (os.fsencode(user), answer)
