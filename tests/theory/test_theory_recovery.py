import random
from fractions import Fraction
from itertools import combinations
from math import comb

import pytest

from habeas import field
from habeas.errors import UsageError
from habeas.schemes.codes import GF128
from habeas.theory.binary import BinaryPolynomials
from habeas.theory.recovery import candidates, plan
from habeas.theory.sudan import least_shape


@pytest.fixture
def rng():
    return random.Random(5)


def asked(rng, sources):
    """An answer from each message at a fresh point; None answers at random."""
    points = [rng.randbytes(16) for _ in sources]
    pairs = zip(points, sources, strict=True)
    return points, [field.horner(p, m) if m else rng.randbytes(16) for p, m in pairs]


@pytest.mark.parametrize(("k", "rate", "decoyed"), [(1025, 0.6, False), (33, 0.3, True)])
def test_a_plan_recovers_the_message(rng, k, rate, decoyed):
    message, decoy = rng.randbytes(16 * k), rng.randbytes(16 * k) if decoyed else None
    chosen = plan(k, rate)
    sources = [message if rng.random() < rate else decoy for _ in range(chosen.challenges)]
    found = candidates(k, *asked(rng, sources), chosen.agreement)
    assert found == sorted(filter(None, [message, decoy]))


@pytest.mark.parametrize(
    ("k", "n", "agreement", "multiplicity"),
    [(1, 9, 2, 1), (8, 8, 8, 1), (20, 60, 40, 1), (5, 40, 15, 2), (10, 60, 26, 3), (5, 30, 12, 4)],
)
def test_the_agreement_is_exact(rng, k, n, agreement, multiplicity):
    assert least_shape(k, n, agreement).multiplicity == multiplicity
    message = rng.randbytes(16 * k)
    for right in (agreement, agreement - 1):
        sources = rng.sample([message] * right + [None] * (n - right), n)
        found = candidates(k, *asked(rng, sources), agreement)
        assert (message in found) == (right == agreement)
        assert len(found) == (right == agreement or n == k)


def test_unique_decoding_needs_no_more_than_a_linear_polynomial():
    for k, n in [(1, 7), (5, 5), (20, 61), (1025, 6001)]:
        shape = least_shape(k, n, -(-(n + k) // 2))
        assert (shape.multiplicity, shape.height) == (1, 2)


def test_messages_that_are_nearly_the_same_or_mostly_zero(rng):
    message = rng.randbytes(16 * 6)
    messages = [message, b"\0" * 16 + message[16:], message[:-1] + b"\0", bytes(16 * 6)]
    assert candidates(6, *asked(rng, messages * 40), 40) == sorted(messages)


def test_against_every_line_through_two_answers(rng):
    gf = GF128()
    for _ in range(10):
        lines = [rng.randbytes(32) for _ in range(3)]
        points, answers = asked(rng, rng.choices([*lines, None], k=14))
        pairs = list(zip(points, answers, strict=True))
        expected = set()
        for (p, a), (r, b) in combinations(pairs, 2):
            u, v = gf.multiply(a, gf.inverse(p)), gf.multiply(b, gf.inverse(r))
            slope = gf.multiply(gf.add(u, v), gf.inverse(gf.add(p, r)))
            line = slope + gf.add(u, gf.multiply(slope, p))
            if sum(field.horner(point, line) == answer for point, answer in pairs) >= 5:
                expected.add(line)
        assert candidates(2, points, answers, 5) == sorted(expected)


def test_rows_longer_than_the_kernels_blocks(rng, monkeypatch):
    monkeypatch.setattr("habeas.theory.binary.MAX_BLOCK", 64)
    message = rng.randbytes(16 * 5)
    assert candidates(5, *asked(rng, [message] * 15 + [None] * 25), 15) == [message]


def test_roots_are_distinct_and_in_the_field(rng):
    roots = [field.ZERO, field.ONE, *(rng.randbytes(16) for _ in range(4))]
    # x^121 has trace 1, so Y^2 + Y + x^121 has no root.
    polynomial = (1 << 127 - 121).to_bytes(16) + field.ONE + field.ONE
    for root in roots + roots[3:]:
        polynomial = field.combine([root, field.ONE], [polynomial, field.ZERO + polynomial])
    assert sorted(BinaryPolynomials().roots(field.reference.elements(polynomial))) == sorted(roots)


@pytest.mark.parametrize(("k", "rate"), [(1, "0.1"), (33, "0.3"), (33, "0.999"), (200, "0.9")])
def test_a_plan_fails_at_most_once_in_a_thousand_and_asks_no_less_agreement(k, rate):
    chosen, p = plan(k, float(rate)), Fraction(rate)
    n, agreement = chosen.challenges, chosen.agreement
    chances = [comb(n, right) * p**right * (1 - p) ** (n - right) for right in range(agreement + 1)]
    assert sum(chances[:-1]) <= Fraction(1, 1000) < sum(chances)
    assert chosen.method == ("unique" if 2 * agreement >= n + k else "list")


def test_an_honest_host_is_asked_once_an_element():
    chosen = plan(100, 1)
    assert (chosen.challenges, chosen.agreement, chosen.method) == (100, 100, "unique")


def test_refusals(rng):
    points, answers = asked(rng, [None] * 1000)
    assert candidates(5, points, answers, 1001) == []
    for call, says in [
        (lambda: candidates(11, points, answers, 100), "Johnson"),
        (lambda: candidates(11, points, answers, 101), "work limit"),
        (lambda: candidates(11, points, answers, 105), "work limit"),
        (lambda: candidates(1, points[:1] * 2, answers[:2], 2), "distinct"),
        (lambda: candidates(1, [field.ZERO], answers[:1], 1), "nonzero"),
        (lambda: candidates(1, points, answers[1:], 900), "each point"),
        (lambda: plan(2**30, 1), "work limit"),
        (lambda: plan(1025, 0.01), "work limit"),
        (lambda: plan(2, 1e-300), "work limit"),
        (lambda: plan(33, 0), "pass rate"),
    ]:
        with pytest.raises(UsageError, match=says):
            call()
