import random
from itertools import combinations

import pytest
from support.oracle import message

from habeas import field
from habeas.schemes.codes import GF128, PolynomialCode
from habeas.schemes.tokens import Each, Judgement, Parity, Sum

HOSTS = frozenset(range(8))
rng = random.Random(4)
POINT, *PLACES = (rng.randbytes(16) for _ in range(9))
VALUES = [rng.randbytes(16) for _ in HOSTS]
PARITY = Parity(GF128(), PLACES, cheaters=2, silent=1)


def judged(scheme, wrong=(), silent=()):
    answers = [
        None if host in silent else rng.randbytes(16) if host in wrong else VALUES[host]
        for host in sorted(HOSTS)
    ]
    return scheme.judge(POINT, scheme.keep(POINT, VALUES), answers)


def subsets(hosts, sizes):
    return [frozenset(some) for size in sizes for some in combinations(hosts, size)]


def test_inverse():
    assert all(field.multiply(a, GF128().inverse(a)) == field.ONE for a in VALUES)


def test_each_judges_every_host_alone():
    assert judged(Each(), {1, 2, 3}, {4}) == Judgement(HOSTS - {1, 2, 3, 4}, frozenset({1, 2, 3}))


def test_sum_keeps_the_fingerprint_of_the_parts_end_to_end_and_catches_a_swap():
    parts = [message(rng.randbytes(size)) for size in (100, 100, 7)]
    scheme = Sum(PolynomialCode([len(part) // 16 for part in parts]))
    a, b, c = (field.horner(POINT, part) for part in parts)
    kept = scheme.keep(POINT, [a, b, c])
    assert kept == [field.horner(POINT, b"".join(parts))]
    assert scheme.judge(POINT, kept, [a, b, c]) == Judgement(frozenset({0, 1, 2}))
    assert scheme.judge(POINT, kept, [b, a, c]) == Judgement(unnamed=True)
    assert scheme.judge(POINT, kept, [a, None, c]) == Judgement()


def test_parity_names_every_placement_within_its_bound():
    assert len(PARITY.keep(POINT, VALUES)) == 5
    for silent in subsets(HOSTS, [0, 1]):
        for wrong in subsets(HOSTS - silent, [0, 1, 2]):
            assert judged(PARITY, wrong, silent) == Judgement(HOSTS - silent - wrong, wrong)


def test_parity_names_no_one_past_its_bound():
    for silent in subsets(HOSTS, [0, 1]):
        for wrong in subsets(HOSTS - silent, range(3, 9)):
            assert judged(PARITY, wrong, silent) == Judgement(unnamed=True)
    assert judged(PARITY, {0}, {1, 2}) == Judgement(unnamed=True)
    assert judged(PARITY, (), {1, 2}) == judged(PARITY, {0}, {1, 2, 3, 4, 5}) == Judgement()


@pytest.mark.parametrize("known", [True, False])
def test_colluders_can_frame_a_host_only_if_they_know_the_places(known):
    """Five hosts add a codeword of weight six, less its term for host 5."""
    gf, places = GF128(), PLACES if known else [rng.randbytes(16) for _ in HOSTS]
    answers = list(VALUES)
    for host in range(5):
        product = places[host]
        for other in set(range(6)) - {host}:
            product = gf.multiply(product, gf.subtract(places[host], places[other]))
        answers[host] = gf.add(answers[host], gf.inverse(product))
    judgement = PARITY.judge(POINT, PARITY.keep(POINT, VALUES), answers)
    assert (judgement.wrong, judgement.unnamed) == (({5}, False) if known else (set(), True))
