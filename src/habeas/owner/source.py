"""The data that a command starts from."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import islice

from habeas.entries import KEPT, Entry, Name, is_escrow, is_leftover
from habeas.errors import HabeasError, HostError, UsageError
from habeas.owner import sites
from habeas.owner.patterns import Patterns
from habeas.owner.results import Kind
from habeas.storage.base import Meter, Storage
from habeas.storage.failures import ABSENT, in_words
from habeas.storage.walk import Walker
from habeas.storage.workers import in_order
from habeas.text import show
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

_AT_ONCE = 1024

# Hears of a path that will not be sealed, and why.
Skipped = Callable[[Kind, bytes, str], None]


class Source:
    def __init__(
        self, given: sites.PathLike, exclude: Iterable[str], secret: sites.PathLike, reach: Reach
    ) -> None:
        """`secret` is the receipt, which must not be among the data."""
        self.location = parse(given)
        self.given = self.location.given
        self.path = self.location.address
        self.file = b""
        self.mounts: set[bytes] = set()  # the folders seen so far that are disks of their own
        self._exclude = Patterns(exclude)
        self._unfinished: list[Callable[[bytes], bool]] = []
        self._reach = reach
        if self.location.is_local:
            self.path = os.path.realpath(self.path)
            try:
                os.stat(self.path)
            except OSError as error:
                raise self._unreadable(error.strerror) from None
            if sites.contains(self.path, secret):
                raise self._holds_secret(secret)
            self._note_mount(b"")
        self.storage = self._open()
        try:
            if self.storage.found == "file":
                self.call_file(os.path.basename(self.location.path))
            elif self.storage.found == "nothing":
                raise self._unreadable("it does not exist")
            elif self.storage.found == "other":
                raise self._unreadable("it is neither a file nor a folder, or access is denied")
            if self.location.is_local and os.path.isfile(secret) and os.stat(secret).st_nlink > 1:
                self._check_no_hard_link(secret)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self.storage.close()

    def call_file(self, name: bytes) -> None:
        """A single file keeps the name that it was first sealed under."""
        if name != self.file:
            self.file, earlier = name, self.storage
            self.storage = self._open()
            earlier.close()

    def top(self) -> Entry | None:
        """The folder itself."""
        found = None if self.file else self.storage.describe([b""])[0]
        return found if isinstance(found, Entry) else None

    def _open(self) -> Storage:
        try:
            return self._reach.open(self.location, self.file)
        except HostError as error:
            raise HostError(f"cannot reach {show(self.given)}: {error}") from None

    def check_has_files(self) -> None:
        """An unmounted disk looks like an empty folder, and must not pass for sealed."""
        troubles: list[str] = []

        def skipped(kind: Kind, path: bytes, detail: str) -> None:
            if kind == "unreadable" and not troubles:
                troubles.append(f"{show(path)}: {detail}" if path else detail)

        if not any(entry.is_file for entry in self.entries(skipped, at_once=1)):
            if troubles:
                raise self._unreadable(troubles[0])
            but = " but excluded ones" if self._exclude else ""
            raise HabeasError(
                f"{show(self.given)} holds no files{but}; "
                "check the path, and that its disk is mounted"
            )

    def top_names(self) -> list[bytes]:
        try:
            return [] if self.file else self.storage.list_folder(b"").paths
        except OSError as error:
            raise self._unreadable(error.strerror) from None

    def leave_out(self, is_unfinished: Callable[[bytes], bool]) -> None:
        """For this run only, as another program is still writing them."""
        self._unfinished.append(is_unfinished)

    def excludes(self, path: bytes) -> bool:
        return self._exclude.covers(path)

    def names(self, skipped: Skipped) -> Iterator[Name]:
        excludes = self._exclude.match if self._exclude else None

        def skip(path: bytes) -> bool:
            if excludes and excludes(path):
                return True
            if self._unfinished and any(test(path) for test in self._unfinished):
                skipped("extra", path, "it may still be being written, so it is not sealed yet")
                return True
            if b".habeas-" not in path or self.file:
                return False
            is_ours = path == KEPT or is_leftover(path) or is_escrow(path)
            if is_ours and self.location.is_local:
                skipped("extra", path, "Habeas has made it for its own use, so it is not sealed")
            return is_ours

        walker = Walker(
            self.storage,
            skip,
            lambda path, code: skipped("unreadable", path, in_words(code)),
        )
        return walker.between()

    def entries(self, skipped: Skipped, at_once: int = _AT_ONCE, jobs: int = 1) -> Iterator[Entry]:
        """Files, folders and links in byte order. With more `jobs`, threads look ahead."""
        names = self.names(skipped)
        batches = iter(lambda: [path for path, _ in islice(names, at_once)], [])
        look = partial(self.storage.describe, settle=True)
        with closing(in_order(look, batches, jobs, Meter(), 2)) as described:
            for paths, found in described:
                yield from self._sealable(paths, found, skipped)

    def describe(self, paths: list[bytes], skipped: Skipped) -> Iterator[Entry]:
        return self._sealable(paths, self.storage.describe(paths, settle=True), skipped)

    def _sealable(
        self, paths: list[bytes], described: list[Entry | int], skipped: Skipped
    ) -> Iterator[Entry]:
        for path, found in zip(paths, described, strict=True):
            if isinstance(found, int):
                if found not in ABSENT:
                    skipped("unreadable", path, in_words(found))
            elif found.size or found.is_file or found.target:  # the quickest test first
                yield found
            elif found.is_folder:
                self._note_mount(path)
                yield found
            else:
                skipped("extra", path, "not a file, folder or link, so it has nothing to seal")

    def is_mount(self, folder: bytes) -> bool:
        if self.location.is_local:
            path = os.path.join(self.path, folder).rstrip(b"/")
            with suppress(OSError):
                return os.lstat(path).st_dev != os.lstat(os.path.dirname(path)).st_dev
        return False

    def _note_mount(self, folder: bytes) -> None:
        if self.is_mount(folder):
            self.mounts.add(folder)

    def _unreadable(self, cause: str | None) -> HabeasError:
        return HabeasError(
            f"cannot read the source {show(self.given)} ({cause}); "
            "check the path and its permissions"
        )

    def _holds_secret(self, secret: sites.PathLike) -> UsageError:
        return UsageError(
            f"{show(secret)} lies inside {show(self.given)}, where a copy would hand its "
            "secret to the host; keep it somewhere else"
        )

    def _check_no_hard_link(self, secret: sites.PathLike) -> None:
        size = os.path.getsize(secret)
        for entry in self.entries(lambda *_: None):
            if entry.size == size and sites.contains(secret, self.path + b"/" + entry.path):
                raise self._holds_secret(secret)
