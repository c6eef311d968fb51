"""Choosing blocks that a store cannot predict.

The bytes are cut into `draws` equal stretches, and the block under one random byte of each is
checked. If a share f_i of stretch i is lost, the sample misses it all with chance prod(1 - f_i),
which is at most (1 - f)^draws for the mean share f, wherever the loss lies.
"""

import math
import re
import secrets
from collections.abc import Collection, Iterator
from dataclasses import replace
from fractions import Fraction

from habeas.errors import UsageError
from habeas.host.faults import name_faults
from habeas.owner.auditing.agenda import Agenda
from habeas.owner.auditing.by_download import ByDownload
from habeas.owner.auditing.roll_call import OnFaults
from habeas.owner.auditing.tally import Tally
from habeas.owner.expected import Expected
from habeas.owner.proving.spans import Span
from habeas.owner.results import Sampled, Wanted
from habeas.text import parse_size, show
from habeas.wire.messages import NOT_ASKED

LOSS = 0.01  # the share of the bytes for which the chance of a miss is stated

Amount = int | Fraction  # bytes, or a share of them


def parse_amount(text: str) -> Amount:
    percent = re.fullmatch(r"\s*(\d{1,3}(?:\.\d{0,20})?|\.\d{1,20})\s*%\s*", text, re.ASCII)
    try:
        amount: Amount = Fraction(percent[1]) / 100 if percent else parse_size(text)
    except UsageError:
        amount = 0
    if amount <= 0 or (percent and amount > 1):
        raise UsageError(f"'{show(text)}' is not a sample's size; write one like 1% or 2GiB")
    return amount


class Sample:
    def __init__(self, expected: Expected, wanted: Wanted, size: int) -> None:
        self._block_size = block_size = expected.block_size
        self._total = squares = 0
        for entry in expected.entries():
            if wanted is None or wanted(entry.path):
                full, rest = divmod(length := expected.size(entry), block_size)
                self._total += length
                squares += full * block_size**2 + rest**2
        # A draw meets a block in proportion to its length, and so fetches squares / total bytes.
        self._draws = -(-size * self._total // squares)
        self._points = (
            (i * self._total + secrets.randbelow(self._total)) // self._draws
            for i in range(self._draws)
        )
        self._next = next(self._points)
        self._passed = 0

    def blocks(self, span: Span) -> Iterator[tuple[int, int]]:
        """An entry's index and the offset of a block in that file. Takes every span, in order."""
        last = None
        for index, length in enumerate(span.lengths):
            while self._next < self._passed + length:
                within = (self._next - self._passed) // self._block_size * self._block_size
                block = (index, within + (0 if index else span.offset))
                if block != last:
                    yield block
                last = block
                self._next = next(self._points, self._total)
            self._passed += length

    def result(self, checked: int) -> Sampled:
        # Never rounded down to zero: a sample gives no certainty.
        chance = max(math.exp(self._draws * math.log1p(-LOSS)), 1e-300)
        return Sampled(self._total - checked, LOSS, chance)


def sample_size(amount: Amount, total: int) -> int | None:
    """In bytes. None if that is everything."""
    size = amount * total if isinstance(amount, Fraction) else amount
    return max(int(size), 1) if size < total else None


class Sampling:
    """The agenda of a sample: its blocks, one to a span."""

    def __init__(
        self, sample: Sample, whole: Agenda, checker: ByDownload, tally: Tally, on_faults: OnFaults
    ) -> None:
        self._on_faults = on_faults
        self._sample = sample
        self._whole = whole
        self._checker = checker
        self._tally = tally
        self._deferred: list[Span] = []  # blocks of files that may have the other Unicode form

    def spans(self) -> Iterator[Span]:
        for span in self._whole.spans():
            absent = self._absent(span)
            for index, offset in self._sample.blocks(span):
                entry, size = span.entries[index], span.sizes[index]
                end = min(offset + span.expected.block_size, size)
                block = Span(span.expected, [entry], [(entry.path, b"")], [size], offset, end)
                if index not in absent:
                    yield block
                elif entry.path in self._tally.strays.missing:
                    self._deferred.append(block)

    def settled(self, span: Span) -> None:
        pass

    def again(self, renamed: dict[bytes, bytes]) -> Iterator[Span]:
        for block in self._deferred:
            if name := renamed.get(block.entries[0].path):
                yield replace(block, names=[(name, b"")])

    def _absent(self, span: Span) -> Collection[int]:
        """The listing is there anyway, so even a sample misses no file that is gone."""
        tally = self._tally
        unseen = self._checker.unseen(span, tally.strays.add_extras)
        indexes = [
            index
            for index, (entry, size) in enumerate(zip(span.entries, span.sizes, strict=True))
            if entry.path in unseen and entry.is_file and size != NOT_ASKED
        ]
        faults = name_faults(self._checker.store, span.names, indexes)
        # A file that began in the last span was reported with that.
        self._on_faults([(span.entries[i], f) for i, f in faults.items() if i or not span.offset])
        return faults.keys()
