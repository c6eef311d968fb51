"""The program that a tapped command takes for ssh. Every byte passes, whatever happens to us."""

import fcntl
import getopt
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from habeas.receipts.tap_logs import Brief, Log, Run

_SSH_OPTIONS = "1246AaCfGgKkMNnqsTtVvXxYyB:b:c:D:E:e:F:I:i:J:L:l:m:O:o:P:p:Q:R:S:W:w:"
_PIPE = 1024**2


def main(folder: str, ssh: str, arguments: list[str]) -> NoReturn:
    """What is not for the location goes to the real ssh, and so does all if there is no log."""
    log = None
    with suppress(Exception):
        brief = Run(folder).brief
        log = Log(Run(folder)) if is_for(brief, arguments) else None
    if log is None:
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # which Python ignores
            signal.signal(number, signal.SIG_DFL)
        os.execv(ssh, [ssh, *arguments])
    child = subprocess.Popen([ssh, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert child.stdin and child.stdout
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT):
        signal.signal(number, lambda number, _: child.send_signal(number))
    eyes, sink, source = _Eyes(brief, log), child.stdin, child.stdout

    def to_host() -> None:
        _pass_on(0, sink.fileno(), eyes.from_command)
        sink.close()

    threading.Thread(target=to_host, daemon=True).start()
    _pass_on(source.fileno(), 1, eyes.from_host)
    source.close()
    os.close(1)
    status = child.wait()
    os._exit(status if status >= 0 else 128 - status)


def is_for(brief: Brief, arguments: list[str]) -> bool:
    """Whether this is SFTP to the location's host."""
    pairs, operands = getopt.gnu_getopt(arguments, _SSH_OPTIONS)
    options = dict(pairs)
    if "-s" not in options or len(operands) != 2:
        return False
    if brief.port and options.get("-p", str(brief.port)) != str(brief.port):
        return False
    typed, own = (one.rpartition("@")[2].strip("[]").lower() for one in (operands[0], brief.host))
    return typed == own


class _Eyes:
    """The watcher, for as long as it works."""

    def __init__(self, brief: Brief, log: Log) -> None:
        self._log, self._lock = log, threading.Lock()
        self._watcher = None
        try:
            from habeas.field import kernels
            from habeas.owner.tapping.watcher import Watcher  # while ssh connects

            kernels.ready()
            self._watcher = Watcher(brief, log.add)
        except Exception:
            log.give_up()

    def from_command(self, data: bytes) -> None:
        self._see(data, is_answer=False)

    def from_host(self, data: bytes) -> None:
        self._see(data, is_answer=True)

    def _see(self, data: bytes, *, is_answer: bool) -> None:
        with self._lock:
            if watcher := self._watcher:
                try:
                    (watcher.from_host if is_answer else watcher.from_command)(data)
                except Exception:
                    self._watcher = None
                    self._log.give_up()


def _pass_on(source: int, sink: int, see: Callable[[bytes], None]) -> None:
    """It is seen first: what the other side acts on is then in the log, even after a kill."""
    for pipe in (source, sink):
        with suppress(OSError, AttributeError):
            os.set_blocking(pipe, True)
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE)
    with suppress(OSError):
        while data := os.read(source, _PIPE):
            see(data)
            rest = memoryview(data)
            while rest:
                rest = rest[os.write(sink, rest) :]


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], sys.argv[3:])
