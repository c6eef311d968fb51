"""Running a command as a shell would, but with our ssh first on its PATH."""

import os
import shlex
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory

from habeas.errors import UsageError
from habeas.receipts.tap_logs import Run
from habeas.text import show

_PASSED_ON = (signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
_TYPED = (signal.SIGINT, signal.SIGQUIT)


def run_command(command: Sequence[str], run: Run | None) -> int:
    """Its exit status, as a shell gives it. Without `run`, it is not tapped."""
    with _environment(run) as environment:
        try:
            # It gets the files that we were given, as for --password-file <(...).
            child = subprocess.Popen(command, env=environment, close_fds=False)
        except OSError as error:
            raise UsageError(
                f"cannot run {show(command[0])} ({error.strerror}); check its name and the PATH"
            ) from None
        with _passing_signals(child):
            status = child.wait()
    return status if status >= 0 else 128 - status


@contextmanager
def _environment(run: Run | None) -> Iterator[dict[str, str]]:
    if run is None:
        yield dict(os.environ)
        return
    path = os.environ.get("PATH", os.defpath)
    ssh = os.fsdecode(run.brief.ssh)
    python = [sys.executable, "-P", "-m", "habeas.owner.tapping.forwarder", run.folder, ssh]
    script = f'#!/bin/sh\nPATH={shlex.quote(path)} exec {shlex.join(python)} "$@"\n'
    with TemporaryDirectory(prefix="habeas-tap-", dir=_place_for_programs(run)) as folder:
        with open(os.open(f"{folder}/ssh", os.O_WRONLY | os.O_CREAT, 0o700), "wb") as file:
            file.write(os.fsencode(script))
        yield {**os.environ, "PATH": f"{folder}{os.pathsep}{path}"}


def _place_for_programs(run: Run) -> str | None:
    """In the run's folder, it goes with that even after a kill."""
    runs_programs = not os.statvfs(run.folder).f_flag & getattr(os, "ST_NOEXEC", 0)
    has_modes = os.stat(run.folder).st_mode & 0o777 == 0o700
    return run.folder if runs_programs and has_modes and os.pathsep not in run.folder else None


@contextmanager
def _passing_signals(child: "subprocess.Popen[bytes]") -> Iterator[None]:
    def pass_on(number: int, _: object) -> None:
        if not (number in _TYPED and _is_in_the_foreground()):  # or the terminal has sent it too
            child.send_signal(number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (*_PASSED_ON, *_TYPED) if signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, pass_on) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _is_in_the_foreground() -> bool:
    with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False
