"""What is known of each part of one location, as stretches of the sealed paths in byte order."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import Literal, NamedTuple

from habeas.entries import MAX_PATH

State = Literal["never", "proven", "damaged", "missing", "resized", "unreadable", "unproven"]
# A path, and an offset in the host's piece of that file.
Position = tuple[bytes, int]
END: Position = (b"\xff" * (MAX_PATH + 2), 0)


class Mark(NamedTuple):
    """Holds from here to the next mark."""

    path: bytes
    offset: int
    state: State
    time: int  # nanoseconds: when the audit began, or for "never", when it was sealed

    @property
    def is_harm(self) -> bool:
        return self.state not in ("never", "proven")


class Coverage:
    """Changes `marks` in place."""

    def __init__(self, marks: list[Mark]) -> None:
        self.marks = marks
        if not marks:
            marks.append(Mark(b"", 0, "never", 0))

    def stretches(self) -> Iterator[tuple[Position, Position, Mark]]:
        ends = [*map(_position, self.marks[1:]), END]
        for mark, end in zip(self.marks, ends, strict=True):
            yield _position(mark), end, mark

    def set(self, start: Position, end: Position, state: State, time: int) -> None:
        if start >= end:
            return
        marks = self.marks
        first, last = (
            bisect_left(marks, start, key=_position),
            bisect_right(marks, end, key=_position),
        )
        new = [Mark(*start, state, time)]
        if state == "proven":
            # Audits may overlap, and one that began later has the last word on damage.
            for at in range(max(bisect_right(marks, start, key=_position) - 1, 0), last):
                if marks[at].is_harm and marks[at].time > time and marks[at][:2] < end:
                    new.append(Mark(*max(start, marks[at][:2]), *marks[at][2:]))
                    if at + 1 < last and marks[at + 1][:2] < end:
                        new.append(Mark(*marks[at + 1][:2], state, time))
        if end != END:
            new.append(Mark(*end, *marks[last - 1][2:]))
        kept = marks[first - 1 : first] if first else []
        for mark in {mark[:2]: mark for mark in new}.values():
            if not kept or kept[-1][2:] != mark[2:]:
                kept.append(mark)
        marks[max(first - 1, 0) : last] = kept


def _position(mark: Mark) -> Position:
    return mark[:2]
