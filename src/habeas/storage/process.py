"""A program that is spoken to through its standard input and output."""

import os
import re
import subprocess
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from habeas.errors import HostError
from habeas.storage.pipes import pipe
from habeas.text import show

_KEPT_ERRORS = 4096
# An ssh that does not know one of these cannot have it in its config, and is run without it.
NEWER_OPTIONS = (
    "-oRemoteCommand=none",  # since OpenSSH 7.6
    "-oSessionType=default",  # these since 8.7
    "-oStdinNull=no",
    "-oForkAfterAuthentication=no",
)
_UNKNOWN = re.compile(rb"(?:command-line:? line 0: )?Bad configuration option: (\w+)")
_REFUSES_WITHIN = 2.0  # seconds


class Process:
    """Raises OSError if it cannot be started."""

    def __init__(
        self, words: Sequence[str], on_error: Callable[[bytes], None] | None = None
    ) -> None:
        """`on_error` hears of each line on its standard error, in another thread."""
        child_source, self.sink = pipe()
        self.source, child_sink = pipe()
        self._child_ends = [child_source, child_sink]
        self._words = list(words)
        self._starting = threading.Lock()
        try:
            self._start()
        except OSError:
            os.close(self.sink)
            os.close(self.source)
            self._settle()
            raise
        if set(NEWER_OPTIONS).isdisjoint(words):
            self._settle()
        self._timer = threading.Timer(_REFUSES_WITHIN, self._settle)
        self._timer.daemon = True
        self._timer.start()
        self._errors, self._on_error = b"", on_error
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _start(self) -> None:
        source, sink = self._child_ends
        self._process = subprocess.Popen(
            self._words, stdin=source, stdout=sink, stderr=subprocess.PIPE
        )

    def _settle(self) -> None:
        """It will not be started again, so its end can now be seen on the pipes."""
        with self._starting:
            while self._child_ends:
                os.close(self._child_ends.pop())

    def _listen(self) -> None:
        try:
            while self._hear_out() and self._start_again():
                self._errors = b""
        finally:
            self._timer.cancel()
            self._settle()

    def _hear_out(self) -> bool:
        """Whether it has refused an option that we can do without."""
        assert self._process.stderr
        count = len(self._words)
        with self._process.stderr as errors:
            while line := errors.readline(2 * _KEPT_ERRORS):
                self._errors = (self._errors + line)[-_KEPT_ERRORS:]
                if unknown := _UNKNOWN.match(line):
                    start = f"-o{unknown[1].decode()}=".lower()
                    refused = {word for word in NEWER_OPTIONS if word.lower().startswith(start)}
                    self._words = [word for word in self._words if word not in refused]
                if self._on_error and len(self._words) == count:
                    self._on_error(line)
        return len(self._words) < count

    def _start_again(self) -> bool:
        """An ssh refuses an option before it reads or writes, so the pipes are as new."""
        with self._starting, suppress(OSError, subprocess.TimeoutExpired):
            if self._child_ends:
                self._process.wait(_REFUSES_WITHIN)
                self._start()
                return True
        return False

    def last_words(self) -> list[str]:
        """Waits a little for it to end."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self._listener.join(0.5)
        return [line for line in self._errors.decode(errors="replace").splitlines() if line.strip()]

    @property
    def status(self) -> int | None:
        return self._process.returncode

    def close(self) -> None:
        self._settle()
        os.close(self.sink)
        os.close(self.source)
        # Every answer that matters is in, and waiting for a polite exit would cost a round trip.
        self._process.terminate()
        try:
            self._process.wait(2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


def no_ssh(program: str, error: OSError) -> HostError:
    return HostError(
        f"cannot run {show(program)} ({error.strerror}); "
        "install an SSH client, or name one with --ssh or HABEAS_SSH"
    )
