"""OpenSSH's SFTP server, which does what the file `cheat` in the folder that is named says.

drop, alter: a write to a pack is confirmed and not made, or made with a bit changed.
full: writes to packs fail. hide NAME: listings lack it. lose PATH: it goes with the first removal.
stop KIND: once it has done such a request for a pack, it makes the file `stopped`, and keeps the
    answer until `cheat` is gone.
"""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from sftp_hosts import FAILURE, Filter, _receive

from habeas.storage.stores.sftp.packets import Kind, Packet, pack


class Cheat(Filter):
    def __init__(self, how, what=""):
        super().__init__("")
        self.how, self.what = how, what

    def answer(self, body):
        request = Packet(body)
        number = request.number()
        named = self.files[request.string()][0] if request.kind == Kind.WRITE else body
        if request.kind == Kind.WRITE and b"/data/" in named:
            if self.how in ("drop", "full") and not request.number(8):
                return pack(Kind.STATUS, number, FAILURE * (self.how == "full"), b"", b"")
            if self.how == "alter":
                body = body[:-1] + bytes([body[-1] ^ 1])
        if self.how == "lose" and request.kind == Kind.REMOVE:
            with suppress(FileNotFoundError):
                os.remove(self.what)
        said = super().answer(body)
        is_renaming = request.kind != Kind.EXTENDED or b"rename" in body
        if self.how == "stop" and request.kind == Kind[self.what] and is_renaming:
            if b"/data/" in named and os.path.exists("cheat"):
                Path("stopped").touch()
            while b"/data/" in named and os.path.exists("cheat"):
                time.sleep(0.01)
        if self.how == "hide" and request.kind == Kind.READDIR:
            return said.replace(self.what.encode(), b"x" * len(self.what))
        return said


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    cheat = Cheat(*Path("cheat").read_text().split())
    while True:
        sys.stdout.buffer.write(cheat.answer(_receive(sys.stdin.buffer)))
        sys.stdout.buffer.flush()
