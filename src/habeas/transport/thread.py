"""A host in this process, for locations on this machine."""

import os
import threading
from collections.abc import Callable

from habeas.storage.pipes import pipe


class ThreadLink:
    """Runs `serve(source, sink)` in a thread, so that it is timed and counted like any host."""

    def __init__(self, serve: Callable[[int, int], None]) -> None:
        host_source, self.sink = pipe()
        self.source, host_sink = pipe()
        self._error: Exception | None = None

        def run() -> None:
            try:
                serve(host_source, host_sink)
            except Exception as error:
                self._error = error
            finally:
                os.close(host_source)
                os.close(host_sink)

        threading.Thread(target=run, daemon=True).start()

    def obituary(self, answered: bool) -> str:
        return f"reading it stopped ({self._error}); try again"

    def close(self) -> None:
        os.close(self.sink)
        os.close(self.source)
