"""What is known of each part of one location, as stretches of the sealed paths in byte order."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

from habeas.entries import MAX_PATH

State = Literal["never", "proven", "damaged", "missing", "resized", "unreadable", "unproven"]
# A path, and an offset in the host's piece of that file.
Position = tuple[bytes, int]
START: Position = (b"", 0)
END: Position = (b"\xff" * (MAX_PATH + 2), 0)


class Mark(NamedTuple):
    """Holds from here to the next mark."""

    path: bytes
    offset: int
    state: State
    time: int  # nanoseconds: when it was found, when the proving audit began, or when it was sealed

    @property
    def is_harm(self) -> bool:
        return self.state not in ("never", "proven")


class Coverage:
    """Changes `marks` in place."""

    def __init__(self, marks: list[Mark]) -> None:
        self.marks = marks
        if not marks:
            marks.append(Mark(b"", 0, "never", 0))

    def stretches(
        self, start: Position = START, end: Position = END
    ) -> Iterator[tuple[Position, Position, Mark]]:
        """Cut to the range asked for."""
        marks = self.marks
        for at in range(max(bisect_right(marks, start, key=_position) - 1, 0), len(marks)):
            low = max(_position(marks[at]), start)
            if low >= end:
                return
            high = _position(marks[at + 1]) if at + 1 < len(marks) else END
            yield low, min(high, end), marks[at]

    def set(
        self,
        start: Position,
        end: Position,
        state: State,
        time: int,
        keep: Callable[[Mark], bool] | None = None,
    ) -> None:
        """The marks that `keep` chooses stay as they are."""
        kept = (
            [stretch for stretch in self.stretches(start, end) if keep(stretch[2])] if keep else []
        )
        self._overwrite(start, end, state, time)
        for low, high, mark in kept:
            self._overwrite(low, high, mark.state, mark.time)

    def _overwrite(self, start: Position, end: Position, state: State, time: int) -> None:
        if start >= end:
            return
        marks = self.marks
        first = bisect_left(marks, start, key=_position)
        last = bisect_right(marks, end, key=_position)
        new = [Mark(*start, state, time)]
        if end != END:
            new.append(Mark(*end, *marks[last - 1][2:]))
        joined = marks[first - 1 : first] if first else []
        for mark in new:
            if not joined or joined[-1][2:] != mark[2:]:
                joined.append(mark)
        marks[max(first - 1, 0) : last] = joined


def _position(mark: Mark) -> Position:
    return mark[:2]
