"""Choosing blocks that a store cannot predict.

The bytes are cut into `draws` equal stretches, and the block under one random byte of each is
checked. If a share f_i of stretch i is lost, the sample misses it all with chance prod(1 - f_i),
which is at most (1 - f)^draws for the mean share f, wherever the loss lies.
"""

import math
import re
import secrets
from collections.abc import Callable, Iterator
from fractions import Fraction

from habeas.errors import UsageError
from habeas.owner.holding import Holding
from habeas.owner.results import Sampled
from habeas.owner.spans import Span
from habeas.text import parse_size, show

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
    def __init__(self, holding: Holding, wanted: Callable[[bytes], bool] | None, size: int) -> None:
        self._block_size = block_size = holding.block_size
        self._total = squares = 0
        for entry in holding.entries():
            if wanted is None or wanted(entry.path):
                full, rest = divmod(length := holding.size(entry), block_size)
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
                if last != (last := (index, within + (0 if index else span.offset))):
                    yield last
                self._next = next(self._points, self._total)
            self._passed += length

    def result(self, checked: int) -> Sampled:
        # Never rounded down to zero: a sample gives no certainty.
        chance = max(math.exp(self._draws * math.log1p(-LOSS)), 1e-300)
        return Sampled(self._total - checked, LOSS, chance)
