"""With a receipt every proof can be checked, so the right ones are collected and solved."""

import threading
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence

from habeas import field
from habeas.owner.copies import Copy
from habeas.owner.proving.challenge import send
from habeas.owner.proving.spans import Span, items, spans
from habeas.owner.reading.block_reader import BlockReader, Need
from habeas.owner.session import Session
from habeas.schemes.codes import GF128
from habeas.schemes.proofs import unmixing
from habeas.storage.base import Meter
from habeas.transport.channel import Channel, Refused

MAX_SOLVED = 1024  # blocks in a span that is solved as a whole; the work grows with the square
_AT_ONCE = 8
_FIRST_TRIES, _SAFETY = 500, 30


class _Oracle:
    """One host, and what is known of how often it is right."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.asked = self._right = self._tries = 0
        self.solved: tuple[Span, list[bytes], list[list[bytes]] | None] | None = None

    @property
    def patience(self) -> float:
        """Wrong answers in a row that a steady host would give about once in e^30 times."""
        return (_SAFETY * self._tries + _FIRST_TRIES) / (self._right + 1)

    def collect(self, wanted: Sequence[Span]) -> list[tuple[bytes, bytes] | None]:
        """For each span, a point and the right proof there."""
        found: list[tuple[bytes, bytes] | None] = [None] * len(wanted)
        tries = 0
        while (open_ := [i for i, pair in enumerate(found) if not pair]) and tries < self.patience:
            tries += 1
            under_way = deque(send(self.channel, wanted[index]) for index in open_)
            for index in open_:
                challenge = under_way.popleft()  # and with it goes its answer, however large
                self.asked += 1
                try:
                    answer = challenge.answer()
                except Refused:
                    continue
                if answer.passed and not answer.gaps:
                    found[index] = (challenge.point, answer.block)
                    self._right, self._tries = self._right + 1, self._tries + tries
        return found


class Extractor(BlockReader):
    """Asks for one block at a time, which is cheapest. A host that is never right about such
    short spans is asked the very challenges of an audit instead."""

    def __init__(self, session: Session, copies: Sequence[Copy], meter: Meter) -> None:
        """A block that such a host fails to give is not lost, so no damage is recorded."""
        super().__init__(session.receipt, copies, meter)
        self._oracles: dict[str, _Oracle] = {}
        self._given_up: set[tuple[str, bytes]] = set()
        self._lock = threading.Lock()
        self._session = session

    @property
    def challenges(self) -> int:
        return sum(oracle.asked for oracle in self._oracles.values())

    def _read(self, copy: Copy, piece: int, needs: list[tuple[Need, bytes]]) -> None:
        expected = self._expected[piece]
        block_size = self._head.block_size
        where = copy.location.given
        blocks = [
            (fetch, i, name) for (fetch, first, end), name in needs for i in range(first, end)
        ]
        with self._lock:
            oracle = self._oracle(copy)
            blocks = [block for block in blocks if (where, block[2]) not in self._given_up]
            singles = []
            for fetch, index, name in blocks:
                offset = fetch.offset + index * block_size
                limit = min(offset + block_size, fetch.size)
                singles.append(
                    Span(expected, [fetch.run.entry], [(name, b"")], [fetch.size], offset, limit)
                )
            short_spans_work = oracle.solved is None or oracle.solved[2] is None
            pairs = oracle.collect(singles) if short_spans_work else [None] * len(singles)
            for (fetch, index, name), single, pair in zip(blocks, singles, pairs, strict=True):
                if pair:  # the proof of one block is p times that block
                    block = field.combine([GF128().inverse(pair[0])], [pair[1]])
                else:
                    block = self._from_audit(oracle, single)
                fetch.offer(index, block.ljust(block_size, b"\0"))
                if (
                    fetch.blocks[index] is None
                    and not self._head.layout.parity
                    and len(self._copies) == 1
                ):
                    self._given_up.add((where, name))  # its file cannot be whole any more

    def _oracle(self, copy: Copy) -> _Oracle:
        if copy.location.given not in self._oracles:
            channel = copy.channel
            if channel is None:
                channel = copy.reach.connect(copy.location, self._head.file)
                self._session.callback(channel.close)
            self._oracles[copy.location.given] = _Oracle(channel)
        return self._oracles[copy.location.given]

    def _from_audit(self, oracle: _Oracle, single: Span) -> bytes:
        """Solve the audit's span that has this block. Nothing, if that cannot be done."""
        if not oracle.solved or _block_in(oracle.solved[0], single) is None:
            expected = single.expected
            every = spans(expected, items(expected, None), scoped=True)
            span = next(span for span in every if _block_in(span, single) is not None)
            pairs: list[tuple[bytes, bytes] | None] = []
            while len(pairs) < span.blocks <= MAX_SOLVED and None not in pairs:
                pairs += oracle.collect(
                    [span] * min(_AT_ONCE if pairs else 1, span.blocks - len(pairs))
                )
            right = [pair for pair in pairs if pair]
            rows = unmixing([point for point, _ in right]) if len(right) == span.blocks else None
            oracle.solved = (span, [proof for _, proof in right], rows)
        span, proofs, rows = oracle.solved
        return field.combine(rows[_block_in(span, single) or 0], proofs) if rows else b""


def _block_in(span: Span, single: Span) -> int | None:
    """The number in `span` of the one block that `single` has."""
    path = single.entries[0].path
    index = bisect_left(span.entries, path, key=lambda entry: entry.path)
    if index == len(span.entries) or span.entries[index].path != path:
        return None
    within = single.offset - (span.offset if index == 0 else 0)
    fits = 0 <= within < span.lengths[index]
    return span.starts[index] + within // span.expected.block_size if fits else None
