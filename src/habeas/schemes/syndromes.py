"""Errors-and-erasures decoding of a Reed-Solomon code from its syndromes, over any field."""

from collections.abc import Collection, Iterable, Sequence
from functools import reduce
from itertools import pairwise, zip_longest
from typing import TypeVar

from habeas.schemes.codes import Field

E = TypeVar("E")


def checks(field: Field[E], places: Sequence[E], values: Sequence[E], count: int) -> list[E]:
    """c_j = sum_i a_i^j v_i, for j = 1..count."""
    terms = list(values)
    sums = []
    for _ in range(count):
        terms = [field.multiply(*pair) for pair in zip(terms, places, strict=True)]
        sums.append(reduce(field.add, terms))
    return sums


def locate_errors(
    field: Field[E], places: Sequence[E], syndromes: Sequence[E], erased: Collection[int], most: int
) -> frozenset[int] | None:
    """The places, apart from the erased, that are in error; None if `most` cannot explain it.

    `syndromes` are the checks of the error vector. Needs 2 * most + erasures <= their number.
    """
    # S_(j+1) - a S_j cancels the term of place a and keeps the form of all others (Forney).
    for index in erased:
        syndromes = [
            field.subtract(later, field.multiply(places[index], earlier))
            for earlier, later in pairwise(syndromes)
        ]
    locator = _shortest_recurrence(field, syndromes)
    if len(locator) - 1 > most:
        return None

    def is_root(place: E) -> bool:
        value = reduce(lambda total, c: field.add(field.multiply(total, place), c), locator)
        return value == field.zero

    roots = frozenset(i for i, place in enumerate(places) if i not in erased and is_root(place))
    return roots if len(roots) == len(locator) - 1 else None


def _shortest_recurrence(field: Field[E], sequence: Sequence[E]) -> list[E]:
    """Berlekamp-Massey: the least monic polynomial, highest term first, that the sequence obeys."""
    current, earlier = [field.one], [field.one]
    length, gap, earlier_miss = 0, 1, field.one
    for n in range(len(sequence)):
        miss = _dot(field, current, reversed(sequence[: n + 1]))
        if miss != field.zero:
            scale = field.multiply(miss, field.inverse(earlier_miss))
            correction = [field.zero] * gap + [field.multiply(scale, c) for c in earlier]
            pairs = zip_longest(current, correction, fillvalue=field.zero)
            before = current
            current = [field.subtract(*pair) for pair in pairs]
            if 2 * length <= n:
                length = n + 1 - length
                earlier = before
                earlier_miss = miss
                gap = 0
        gap += 1
    return (current + [field.zero] * length)[: length + 1]


def _dot(field: Field[E], a: Iterable[E], b: Iterable[E]) -> E:
    return reduce(field.add, map(field.multiply, a, b), field.zero)
