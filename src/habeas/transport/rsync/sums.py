"""Having rsync prepare to receive files, which makes it send the sums of those that it has."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import Literal, NamedTuple

from habeas import field
from habeas.errors import HostError
from habeas.schemes import block_sums
from habeas.schemes.block_sums import BLOCK, WEAK_SIZE
from habeas.transport.connect import Reach
from habeas.transport.location import HOSTS, RSYNC, Location
from habeas.transport.patience import ENTRIES, READ_BYTES
from habeas.transport.rsync import file_list
from habeas.transport.rsync.file_list import FILE, LINK, FileList, Listed
from habeas.transport.rsync.reasons import PROBE, Reasons, with_probes
from habeas.transport.rsync.session import (
    IS_NEW,
    OTHER_SIZE,
    SEED_FIRST,
    TRANSFER,
    Session,
    unheeded,
)
from habeas.transport.rsync.stream import Stream, broken

# rsync says nothing until it has 64 KiB to say, which is the sums of this much.
_SILENT_BYTES, _SILENT_FILES = 64 * 1024 // 6 * BLOCK, 200
_SUMS_AT_ONCE = 1024
_NO_SUMS, _OTHER_FORM = "it sent no sums", "its sums are of another form"
_PASSED_OVER = "it passes over files that it has"
_ABSENT, _SILENT = 1, 2  # why an entry has no outcome yet
_NAME_ALL = "--log-format=%i%I"  # or silence could mean "as it should be" or "not looked at"
_WORTH_TRYING = 16 * 1024**2  # a larger file is not read for a trial
# No file system takes this name, so only an rsync that writes nothing can report a link as made.
# There are two, as rsync would take the destination of just one for a file's name.
_CANARIES = [Listed(b"\1" * length, LINK, target=b"nowhere") for length in (900, 901)]


class Outcome(NamedTuple):
    kind: Literal["summed", "ok", "missing", "resized", "relinked", "unreadable", "unproven"]
    value: bytes = b""  # if summed
    size: int = 0  # if resized
    detail: str = ""


class RsyncHost:
    """With `single`, the location is one file, and the list has only that."""

    def __init__(self, location: Location, single: bool, reach: Reach) -> None:
        self._location, self._reach = location, reach
        self._folder, self.name = location.path, b""
        if single:
            self._folder, self.name = os.path.split(location.path)
        self._streams: list[Stream] = []
        self._reasons = Reasons()
        self._bytes_left = self._files_left = 0
        self._lacking = bytearray()  # for each entry of the list

    @property
    def bytes_sent(self) -> int:
        return sum(stream.bytes_sent for stream in self._streams)

    @property
    def bytes_received(self) -> int:
        return sum(stream.bytes_received for stream in self._streams)

    def check(self, sample: Listed | None) -> None:
        """A trial under a seed that is no token's, before any token is spent.

        An rsync that writes would delete what is in the sample's place, so it is found out first.
        """
        secret = b"\1" + os.urandom(field.ELEMENT - 1)
        answers = self._ask(secret, _CANARIES, lambda _: None, trial=True, unread=False)
        if {outcome for _, outcome in answers} != {Outcome("missing")}:
            raise unheeded()
        if sample is None:
            return
        unread = sample.size > _WORTH_TRYING
        answers = self._ask(secret, [sample], lambda _: None, trial=True, unread=unread)
        # An error about the sample is that file's own trouble.
        why = {one.path: outcome for one, outcome in answers}[sample.path].detail
        if why.startswith((_PASSED_OVER, _OTHER_FORM)) or (why == _NO_SUMS and not unread):
            raise HostError(
                f"its rsync cannot give a proof, as {why}. rrsync must run without "
                f"-no-overwrite; if that is not it, {HOSTS}"
            )

    def outcomes(
        self, secret: bytes, listed: Iterable[Listed], advanced: Callable[[int], None]
    ) -> Iterator[tuple[Listed, Outcome]]:
        """For the folders on the way too. `advanced` hears of more bytes."""
        return self._ask(secret, with_probes(listed), advanced, trial=False, unread=False)

    def _ask(
        self,
        secret: bytes,
        listed: Iterable[Listed],
        advanced: Callable[[int], None],
        *,
        trial: bool,
        unread: bool,
    ) -> Iterator[tuple[Listed, Outcome]]:
        seed = block_sums.seed_of(secret)
        options = [f"-lrI{'W' if unread else ''}{SEED_FIRST}", f"-B{BLOCK}"]
        options += ["--only-write-batch=X", f"--checksum-seed={seed}"]
        folder = self._folder if self._folder.endswith(b"/") else (self._folder or b".") + b"/"
        if listed is _CANARIES:
            folder += b"."  # which cannot be created, if the folder is not there
        with closing(FileList(listed)) as files:
            self._bytes_left = 0 if unread else files.size
            self._files_left, self._lacking = files.count, bytearray(files.count)
            session = Session(self._location, folder, [*options, _NAME_ALL], self._reach)
            with closing(session.stream) as stream:
                self._streams.append(stream)
                if session.seed != seed:  # nothing is known of such an rsync, so it gets no list
                    raise unheeded()
                self._reasons = Reasons()
                stream.on_error = self._reasons.hear
                file_list.send(stream, files, implied=trial)
                try:
                    yield from self._answers(session, files, secret, advanced)
                    session.end()
                    if not trial and any(self._lacks(files)):
                        stream.hear_out()
                except HostError:
                    yield from self._without_sums(files, stream)
                    raise
                yield from self._without_sums(files, stream)

    def _answers(
        self, session: Session, files: FileList, secret: bytes, advanced: Callable[[int], None]
    ) -> Iterator[tuple[Listed, Outcome]]:
        """It names what it has looked at, and each at most once."""
        self._be_patient(session.stream)
        item = session.next_item()
        for number, one in enumerate(files):
            if item and item[0] < number:
                raise broken("it names a file out of turn")
            flags = item[1] if item and item[0] == number else 0
            left = self._bytes_left - one.size
            if one.mode != FILE and flags & TRANSFER:
                raise broken("it takes a folder or link for a file")
            if one.mode != FILE and flags & IS_NEW:
                self._lacking[number] = _ABSENT
            elif one.mode != FILE and item and item[0] == number:
                yield one, self._other(one, flags)
            elif not flags & TRANSFER:
                self._lacking[number] = _SILENT
            elif flags & IS_NEW:
                session.stream.take(16)  # where its sums would be
                self._lacking[number] = _ABSENT
            else:
                yield from self._file(session.stream, one, flags, secret, advanced)
            self._bytes_left, self._files_left = left, self._files_left - 1
            if item and item[0] == number:
                self._be_patient(session.stream)
                item = session.next_item()
        if item:
            raise broken("it names a file that it was not asked for")

    def _without_sums(self, files: FileList, stream: Stream) -> Iterator[tuple[Listed, Outcome]]:
        """These come last, as the reasons for them travel apart and may be late."""
        usual = {
            _ABSENT: Outcome("missing"),
            _SILENT: Outcome("unproven", detail=_PASSED_OVER + stream.said),
        }
        self._reasons.match(files, self._lacking, self._folder)
        for one, lack in self._lacks(files):
            why = self._reasons.of(one.path)
            yield one, Outcome(why.kind, detail=why.detail) if why else usual[lack]

    def _lacks(self, files: FileList) -> Iterator[tuple[Listed, int]]:
        if any(self._lacking):
            for one, lack in zip(files, self._lacking, strict=True):
                if lack and (one.note or not one.path.endswith(b"/" + PROBE)):
                    yield one, lack

    def _file(
        self,
        stream: Stream,
        one: Listed,
        flags: int,
        secret: bytes,
        advanced: Callable[[int], None],
    ) -> Iterator[tuple[Listed, Outcome]]:
        count, block, strong, rest = (stream.number() for _ in range(4))
        if count < 0 or not 0 <= strong <= 16 or not 0 <= rest <= block:
            raise broken("its sums do not fit the request")
        size = count * block - (block - rest if rest and count else 0)
        if size != one.size and (count or flags & OTHER_SIZE):
            yield one, Outcome("resized", size=size)
        elif size != one.size:
            yield one, Outcome("unproven", detail=_NO_SUMS)
        elif count and (block, strong) != (BLOCK, block_sums.strong_size(size)):
            yield one, Outcome("unproven", detail=_OTHER_FORM)
        else:
            yield one, Outcome("summed", self._value(stream, size, secret, advanced))
            return
        advanced(one.size)
        stream.allow(1 + min(size, 4 * max(one.size, _SILENT_BYTES)) / READ_BYTES)
        for first in range(0, count, _SUMS_AT_ONCE):
            stream.take(min(count - first, _SUMS_AT_ONCE) * (WEAK_SIZE + strong))

    def _value(
        self, stream: Stream, size: int, secret: bytes, advanced: Callable[[int], None]
    ) -> bytes:
        value = field.ZERO
        width = WEAK_SIZE + block_sums.strong_size(size)
        for at in range(0, size, _SUMS_AT_ONCE * BLOCK):
            length = min(size - at, _SUMS_AT_ONCE * BLOCK)
            self._be_patient(stream)
            sums = stream.take(-(-length // BLOCK) * width)
            value = block_sums.carried_on(secret, value, sums, width)
            self._bytes_left -= length
            advanced(length)
        return value

    def _other(self, one: Listed, flags: int) -> Outcome:
        # A daemon may rewrite the targets that it is sent, and so find every one different.
        differs = flags and one.target and self._location.scheme != RSYNC
        return Outcome("relinked" if differs else "ok")

    def _be_patient(self, stream: Stream) -> None:
        """For as long as the slowest host may work before it has enough to say."""
        size = min(max(self._bytes_left, 0), _SILENT_BYTES)
        files = min(self._files_left, _SILENT_FILES)
        stream.allow(1 + size / READ_BYTES + files / ENTRIES)
