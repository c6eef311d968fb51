"""Theorems 1 to 4: what the owner keeps of a token, and what the hosts' answers then show.

Each host answers the code's symbol of its own part at the token's point; None is silence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Generic, Protocol, TypeVar

from habeas.schemes.codes import Field, LinearCode
from habeas.schemes.syndromes import checks, locate_errors

E = TypeVar("E")
P = TypeVar("P")
P_contra = TypeVar("P_contra", contravariant=True)


@dataclass(frozen=True)
class Judgement:
    """Hosts by number. Of one that is in neither set, nothing is known."""

    right: frozenset[int] = frozenset()
    wrong: frozenset[int] = frozenset()
    unnamed: bool = False  # some answer was wrong, and the scheme cannot tell whose


class Scheme(Protocol[P_contra, E]):
    def keep(self, point: P_contra, values: Sequence[E]) -> list[E]:
        """What the owner stores beside the point, given each host's right answer."""

    def judge(self, point: P_contra, kept: Sequence[E], answers: Sequence[E | None]) -> Judgement:
        """What these answers show."""


class Each(Generic[E]):
    """Theorem 2, and with one host Theorem 1. Works with any code."""

    def keep(self, point: object, values: Sequence[E]) -> list[E]:
        return list(values)

    def judge(self, point: object, kept: Sequence[E], answers: Sequence[E | None]) -> Judgement:
        pairs = list(enumerate(zip(kept, answers, strict=True)))
        right = frozenset(host for host, (value, answer) in pairs if answer == value)
        return Judgement(right, _answered(answers) - right)


@dataclass(frozen=True)
class Sum(Generic[P, E]):
    """Theorem 3: one value for any number of hosts. All must answer, and none can be named."""

    code: LinearCode[P, E]

    def keep(self, point: P, values: Sequence[E]) -> list[E]:
        placed = (self.code.place(point, host, value) for host, value in enumerate(values))
        return [reduce(self.code.field.add, placed)]

    def judge(self, point: P, kept: Sequence[E], answers: Sequence[E | None]) -> Judgement:
        given = [answer for answer in answers if answer is not None]
        if len(given) < len(answers):
            return Judgement()
        if self.keep(point, given) == list(kept):
            return Judgement(right=_answered(answers))
        return Judgement(unnamed=True)


@dataclass(frozen=True, repr=False)
class Parity(Generic[E]):
    """Theorem 4: 2r + e Reed-Solomon checks name up to r cheaters while up to e hosts are silent.

    `places` are the code's evaluation points, one a host, distinct and nonzero. While they are
    secret, more than r colluders cannot steer the decoder to an honest host: it fails instead.
    """

    field: Field[E]
    places: Sequence[E]
    cheaters: int
    silent: int

    def keep(self, point: object, values: Sequence[E]) -> list[E]:
        return checks(self.field, self.places, values, 2 * self.cheaters + self.silent)

    def judge(self, point: object, kept: Sequence[E], answers: Sequence[E | None]) -> Judgement:
        answered = _answered(answers)
        erased = set(range(len(answers))) - answered
        if len(erased) >= len(kept):
            return Judgement()  # the silence uses up every check
        heard = self.keep(point, [self.field.zero if a is None else a for a in answers])
        syndromes = [self.field.subtract(*pair) for pair in zip(kept, heard, strict=True)]
        most = self.cheaters if len(erased) <= self.silent else 0
        wrong = locate_errors(self.field, self.places, syndromes, erased, most)
        if wrong is None:
            return Judgement(unnamed=True)
        return Judgement(answered - wrong, wrong) if len(erased) <= self.silent else Judgement()


def _answered(answers: Sequence[object]) -> frozenset[int]:
    return frozenset(host for host, answer in enumerate(answers) if answer is not None)
