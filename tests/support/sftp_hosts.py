"""OpenSSH's SFTP server behind a filter that gives it the habits of others. Usage: HABIT ...

crowded: as SFTPGo, it denies a file while 20 are open. `tiny-crowd` allows 2.
sftpgo: it has no fsync, and removes a file to which a write has failed. One fails if the file
    `quota` is in the working folder.
sftpgo-drops: likewise, but the connection breaks once, when a write goes past 6 MiB.
bare-names: a listing has no attributes.
no-folder-size: attributes of a folder have no size.
no-chmod, no-fsync: these fail with the general status. `slow-fsync` takes 2.5 s, once.
small-limits: it names a limit of 8 KiB, and ends the connection over more.
small-reads: it sends at most 4 KiB at a time.
"""

import os
import shlex
import stat
import subprocess
import sys
import time
from pathlib import Path

from habeas.storage.stores.sftp.packets import WRITE, Kind, Offset, Packet, pack

SERVER = "/usr/lib/openssh/sftp-server"
FSYNC, LIMITS = b"fsync@openssh.com", b"limits@openssh.com"
DENIED, FAILURE = 3, 4


def sftp_host(habit):
    """Options that reach any sftp:// location through this."""
    return ["--ssh", shlex.join([sys.executable, __file__, habit])]


def _receive(file):
    head = file.read(4)
    return file.read(int.from_bytes(head)) if head else sys.exit()


def _framed(body):
    return len(body).to_bytes(4) + body


def _once(mark):
    if is_first := not os.path.exists(mark):
        Path(mark).touch()
    return is_first


class Filter:
    def __init__(self, habit):
        self.habit = habit
        self.server = subprocess.Popen([SERVER], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.files = {}  # the path and flags of each handle

    def forward(self, body):
        self.server.stdin.write(_framed(body))
        self.server.stdin.flush()
        return _receive(self.server.stdout)

    def answer(self, body):
        request = Packet(body)
        number = request.number()
        if status := self.refusal(request, len(body)):
            return pack(Kind.STATUS, number, status, b"", b"")
        if self.habit == "small-limits" and body.endswith(LIMITS):
            return pack(Kind.EXTENDED_REPLY, number, *map(Offset, (9000, 8192, 8192, 0)))
        if self.habit == "small-reads" and request.kind == Kind.READ:
            body = body[:-4] + min(int.from_bytes(body[-4:]), 4096).to_bytes(4)
        said = self.forward(body)
        self.follow(Packet(body), Packet(said))
        return self.changed(said)

    def follow(self, request, reply):
        request.number(), reply.number()
        if request.kind == Kind.OPEN and reply.kind == Kind.HANDLE:
            self.files[reply.string()] = request.string(), request.number()
        elif request.kind == Kind.CLOSE:
            self.files.pop(request.string(), None)

    def refusal(self, request, length):
        match self.habit, request.kind:
            case "crowded" | "tiny-crowd", Kind.OPEN:
                if len(self.files) >= (20 if self.habit == "crowded" else 2):
                    Path("denied").touch()
                    return DENIED
            case "sftpgo", Kind.WRITE if os.path.exists("quota"):
                path = Path(os.fsdecode(self.files[request.string()][0]))
                if length > 1000:
                    path.unlink(missing_ok=True)
                    return FAILURE
            case "sftpgo-drops", Kind.WRITE:
                request.string()
                if request.number(8) > 6 * 1024**2 and _once("dropped"):
                    for path in {path for path, flags in self.files.values() if flags & WRITE}:
                        os.remove(path)
                    sys.exit()
            case "no-chmod", Kind.SETSTAT:
                request.string()
                return FAILURE if request.attributes().mode is not None else None
            case "no-fsync", Kind.EXTENDED if request.string() == FSYNC:
                return FAILURE
            case "slow-fsync", Kind.EXTENDED if request.string() == FSYNC:
                path = self.files[request.string()][0]
                if os.path.getsize(path) > 100_000 and _once("waited"):
                    time.sleep(2.5)
            case "small-limits", _ if length > 9000:
                sys.exit()

    def changed(self, said):
        reply = Packet(said)
        number = reply.number()
        match self.habit, reply.kind:
            case "sftpgo" | "sftpgo-drops", Kind.VERSION:
                return pack(Kind.VERSION, number, b"statvfs@openssh.com", b"2")
            case "bare-names", Kind.NAME:
                count = reply.number()
                names = [(reply.string(), reply.string(), reply.attributes()) for _ in range(count)]
                fields = [field for name, long, _ in names for field in (name, long, 0)]
                return pack(Kind.NAME, number, count, *fields)
            case "no-folder-size", Kind.ATTRS if stat.S_ISDIR((found := reply.attributes()).mode):
                return pack(Kind.ATTRS, number, found._replace(size=None))
        return _framed(said)


if __name__ == "__main__":
    host = Filter(sys.argv[1])
    while True:
        sys.stdout.buffer.write(host.answer(_receive(sys.stdin.buffer)))
        sys.stdout.buffer.flush()
