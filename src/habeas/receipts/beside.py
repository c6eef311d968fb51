"""Writing a file beside its name, which it gets only once it is whole and on the disk."""

import os
from contextlib import suppress


def draft_path(path: str) -> str:
    return path + "-habeas-draft"


def take_name(descriptor: int, path: str) -> None:
    """For the draft of `path`, which is open as `descriptor`."""
    os.fsync(descriptor)
    os.rename(draft_path(path), path)
    folder = os.open(os.path.dirname(path), os.O_RDONLY)
    try:
        with suppress(OSError):  # not every file system can
            os.fsync(folder)
    finally:
        os.close(folder)


class Replacement:
    """Is dropped unless it was published."""

    def __init__(self, path: str) -> None:
        self._path = path
        with suppress(FileNotFoundError):
            os.unlink(draft_path(path))
        self.file = open(draft_path(path), "xb")  # noqa: SIM115

    def publish(self) -> None:
        self.file.flush()
        take_name(self.file.fileno(), self._path)

    def close(self) -> None:
        with suppress(OSError):
            os.unlink(draft_path(self._path))
        with suppress(OSError):
            self.file.close()
