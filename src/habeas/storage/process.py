"""A program that is spoken to through its standard input and output."""

import os
import subprocess
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from habeas.errors import HostError
from habeas.storage.pipes import pipe
from habeas.text import show

_KEPT_ERRORS = 4096


class Process:
    """Raises OSError if it cannot be started."""

    def __init__(
        self, words: Sequence[str], on_error: Callable[[bytes], None] | None = None
    ) -> None:
        """`on_error` hears of each line on its standard error, in another thread."""
        child_source, self.sink = pipe()
        self.source, child_sink = pipe()
        try:
            self._process = subprocess.Popen(
                words, stdin=child_source, stdout=child_sink, stderr=subprocess.PIPE
            )
        except OSError:
            os.close(self.sink)
            os.close(self.source)
            raise
        finally:
            os.close(child_source)
            os.close(child_sink)
        self._errors, self._on_error = b"", on_error
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stderr
        with self._process.stderr as errors:
            while line := errors.readline(2 * _KEPT_ERRORS):
                self._errors = (self._errors + line)[-_KEPT_ERRORS:]
                if self._on_error:
                    self._on_error(line)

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
