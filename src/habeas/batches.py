"""Taking a long row of things a few at a time."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


def batched(things: Iterable[T], most: int) -> Iterator[list[T]]:
    rest = iter(things)
    while batch := list(islice(rest, most)):
        yield batch
