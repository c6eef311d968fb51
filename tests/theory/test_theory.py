import doctest
import random
import sys
from itertools import combinations, permutations, product
from math import ceil, log2
from operator import eq

import pytest
from pytest import approx
from support import CHECKOUT

from habeas import HabeasError, UsageError, theory
from habeas.theory import Host, ListBound, sudan
from habeas.theory.primes import PrimePolynomials, first_primes, prime_ceiling

MANUAL = CHECKOUT / "docs" / "theory.md"
TINY = {
    "reed-solomon": lambda: theory.reed_solomon(2, 0.64),
    "chinese-remainder": lambda: theory.chinese_remainder(2, 0.64),
    "random-linear": lambda: theory.random_linear(2, 6, 3, rng=random.Random(1)),
    "least": lambda: theory.least_code(2, 5, 2, 4),
}


@pytest.fixture
def rng():
    return random.Random(5)


@pytest.fixture(params=TINY)
def tiny(request):
    return TINY[request.param]()


def matches(a, b):
    return sum(map(eq, a, b))


def longest_list(codewords, alphabets, agreement):
    words = product(*map(range, alphabets))
    return max(sum(matches(c, word) >= agreement for c in codewords) for word in words)


def saying(word):
    return Host(b"", lambda point, _: word[point])


def test_the_manual_runs_and_names_the_whole_library():
    text = MANUAL.read_text()
    example = doctest.DocTestParser().get_doctest(text.replace("```", ""), {}, "manual", None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
    assert all(f"`{name}" in text for name in theory.__all__)


def test_codes_are_the_papers():
    code = theory.reed_solomon(3, 1 / 3)
    assert (code.n, code.q) == (27, 29)
    assert code.encode((5, 0, 2)) == tuple((5 + 2 * y * y) % 29 for y in range(27))
    assert theory.reed_solomon(2, 1, q=2**127 - 1).encode((2**127 - 2, 3)) == (2**127 - 2, 2)
    code = theory.chinese_remainder(3, 0.71)
    assert code.encode((1, 2, 4)) == tuple(29 % p for p in (2, 3, 5, 7, 11, 13))


def test_the_ceiling_on_primes_holds():
    assert all(p <= prime_ceiling(n) for n, p in enumerate(first_primes(3000), 1))
    assert len(first_primes(3000)) == 3000


def test_random_linear_codes_are_linear_and_one_to_one(rng):
    for _ in range(20):
        code = theory.random_linear(3, 3, 2, rng=rng)
        assert len(set(map(code.encode, code.messages()))) == 8
    code = theory.random_linear(2, 9, 7, rng=rng)
    pairs = zip(code.encode((1, 5)), code.encode((3, 4)), strict=True)
    assert code.encode((4, 2)) == tuple((a + b) % 7 for a, b in pairs)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "q"), [(1, 5), (2, 2), (2, 11), (3, 7), (3, 13), (4, 7)])
def test_guruswami_sudan_against_brute_force(rng, k, q):
    code = theory.reed_solomon(k, min(1, (k / q) ** 0.5 + 1e-9))
    codewords = {x: code.encode(x) for x in code.messages()}
    ring, sizes = PrimePolynomials(code.field), set()
    for agreement in range(1, q + 1):
        shape = sudan.least_shape(k, q, agreement)
        assert (shape is None) == (agreement**2 <= q * (k - 1))
        for _ in range(6 if shape else 0):
            near = rng.sample(list(codewords.values()), rng.randint(1, 3))
            word = [near[point % len(near)][point] for point in range(q)]
            expected = [x for x, c in codewords.items() if matches(c, word) >= agreement]
            assert set(expected) <= set(map(tuple, sudan.decode(ring, shape, range(q), word)))
            assert theory.list_decode(code, word, agreement) == expected
            sizes.add(len(expected))
    assert 1 in sizes and (k == q or {0, 2} <= sizes)


def test_list_decoding_past_enumeration(rng):
    code = theory.reed_solomon(10, 0.3)
    messages = sorted(tuple(rng.randrange(code.q) for _ in range(10)) for _ in range(2))
    first, second = map(code.encode, messages)
    word = [*first[:38], *second[38:76], *(rng.randrange(code.q) for _ in range(30)), *[None] * 6]
    assert theory.list_decode(code, word, 38) == messages
    assert theory.list_decode(code, word, 45) == []


def test_list_size_is_exact_and_within_the_johnson_bound(tiny):
    codewords = list(map(tiny.encode, tiny.messages()))
    shared = max(matches(a, b) for a, b in combinations(codewords, 2))
    bound = theory.johnson(tiny.n, tiny.q, shared, symbols=sum(tiny.alphabets))
    for agreement in range(tiny.n + 1):
        size = theory.list_size(tiny, agreement)
        assert size == longest_list(codewords, tiny.alphabets, agreement)
        if agreement > bound.pass_rate * tiny.n:
            # Johnson's sharper form, which does not hold of just any code of so few messages.
            sharp = tiny.n * (agreement - shared) / (agreement**2 - tiny.n * shared)
            assert size <= sharp <= bound.size


@pytest.mark.slow
def test_the_johnson_bound_where_it_is_less_than_the_number_of_messages():
    code, bound = theory.reed_solomon(3, 0.66), theory.johnson(7, 7, 2)
    assert code.n == 7
    assert 1 < theory.list_size(code, ceil(7 * bound.pass_rate)) <= bound.size < 7**3
    assert theory.list_size(code, 1) > bound.size


@pytest.mark.parametrize(("k", "n", "q", "agreement"), [(2, 3, 2, 2), (1, 4, 2, 3), (1, 2, 3, 1)])
def test_the_least_code_against_all_codes(k, n, q, agreement):
    tables = permutations(product(range(q), repeat=n), q**k)
    size, table = min((longest_list(t, [q] * n, agreement), t) for t in tables)
    code = theory.least_code(k, n, q, agreement)
    assert tuple(map(code.encode, code.messages())) == table
    assert theory.list_size(code, agreement) == size


@pytest.mark.parametrize("bits", [0, 1, 2])
def test_theorem_1_as_counting(tiny, rng, bits):
    """A strategy with 2^b stored strings passes for at most 2^b L messages, and describes each."""
    agreement = tiny.n - 2
    size = theory.list_size(tiny, agreement)
    codewords = {x: tiny.encode(x) for x in tiny.messages()}
    near = {
        word: {x for x, c in codewords.items() if matches(c, word) >= agreement}
        for word in product(*map(range, tiny.alphabets))
    }
    greedy, served = [], set()
    for _ in range(2**bits):
        greedy.append(max(near, key=lambda word: len(near[word] - served)))
        served |= near[greedy[-1]]
    for table in (rng.sample(list(near), 2**bits), greedy):
        hosts = [Host(bytes([y]), lambda p, y, t=table: t[y[0]][p]) for y in range(2**bits)]
        passing = set()
        for x, host in product(codewords, hosts):
            if theory.run_protocol("single", tiny, [x], [host]).pass_rate >= agreement / tiny.n:
                passing.add(x)
                advice = theory.advise(tiny, host, agreement, x)
                assert len(advice) <= ceil(log2(size))
                assert theory.reconstruct(tiny, host, agreement, advice) == x
        assert len(passing) <= 2**bits * size
    assert len(passing) >= size


def test_a_host_that_is_mostly_right_needs_no_advice(rng):
    code = theory.reed_solomon(20, 0.5)
    x = tuple(rng.randrange(code.q) for _ in range(20))
    host = Host(bytes(code.encode(x)[:50]), lambda point, y: y[point] if point < 50 else 0)
    assert theory.advise(code, host, 50, x) == ""
    assert theory.reconstruct(code, host, 50, "") == x


def test_the_schemes_differ_in_whom_they_catch(rng):
    code = theory.reed_solomon(4, 0.5)
    parts = theory.split((3, 1, 4, 1), 4)
    words = [list(code.encode(part)) for part in parts]
    assert [sum(column) % code.q for column in zip(*words, strict=True)] == [
        *code.encode((3, 1, 4, 1))
    ]

    def run(scheme, words, **options):
        outcome = theory.run_protocol(scheme, code, parts, [*map(saying, words)], **options)
        return outcome.pass_rate, outcome.named

    words[1][:4] = [(a + 1) % code.q for a in words[1][:4]]
    assert run("each", words) == (0.75, (0, 0.25, 0, 0))
    assert run("sum", words) == (0.75, (0, 0, 0, 0))
    assert run("parity", words, cheaters=1, rng=rng) == (0.75, (0, 0.25, 0, 0))
    words[3] = [None] * code.n
    assert run("each", words) == (0, (0, 0.25, 0, 0))
    assert run("sum", words) == (0, (0, 0, 0, 0))
    assert run("parity", words, cheaters=1, silent=1, rng=rng) == (0.75, (0, 0.25, 0, 0))


def test_each_corollary_is_its_theorem_at_the_familys_parameters():
    def same(scheme, family, k, eps, n, q, lists, given=None, **hosts):
        found = theory.corollary_bound(scheme, family, k, eps, **(given or {}), **hosts)
        assert found == theory.theorem_bound(scheme, n, q, lists, **hosts)

    # 1 - H(3/8) - 1/64 = 0.02994, and 100 / 0.02994 = 3339.9.
    same("each", "least", 100, 1 / 8, 3340, 2, ListBound(0.625, 64), {"q": 2}, hosts=3)
    given, hosts = {"q": 2, "constant": 3}, {"hosts": 5, "cheaters": 1, "silent": 1}
    same("parity", "random-linear", 100, 1 / 8, 3340, 2, ListBound(0.625, 192), given, **hosts)
    same("each", "chinese-remainder", 2, 0.5, 8, 19, ListBound(8**-0.5, 2 * 77), hosts=2)
    same("sum", "reed-solomon", 5, 0.5, 20, 23, ListBound(0.2**0.5, 2 * 20 * 23), hosts=2)
    large = theory.corollary_bound("single", "reed-solomon", 2**36, 2**-46)
    assert (large.slack_bits, large.pass_rate * 2**46) == (approx(785), approx(1))
    # The millionth prime is 15,485,863.
    large = theory.corollary_bound("single", "chinese-remainder", 10**4, 0.1)
    assert 0 < large.storage_bits - log2(10**6 * 15_485_863) < 0.1


def test_refusals():
    code, crt, host = (
        theory.reed_solomon(30, 0.5),
        theory.chinese_remainder(2, 1),
        saying([0] * 200),
    )
    for call, says in [
        (lambda: theory.reed_solomon(10**9, 0.5), "smaller"),
        (lambda: theory.reed_solomon(2, 0), "eps"),
        (lambda: theory.reed_solomon(2, 0.5, q=7), "no 8 points"),
        (lambda: theory.reed_solomon(2, 0.5, q=9), "next prime is 11"),
        (lambda: theory.chinese_remainder(2, 1e-9), "smaller"),
        (lambda: theory.random_linear(3, 2, 2), "at least k"),
        (lambda: theory.least_code(3, 8, 2, 5), "limited"),
        (lambda: theory.least_code(1, 10**9, 3, 5), "limited"),
        (lambda: theory.list_size(code, 60), "too many"),
        (lambda: theory.list_decode(code, [0] * 120, 50), "too many"),
        (lambda: theory.list_decode(code, [0], 1), "n symbols"),
        (lambda: code.encode([code.q] * 30), "radix"),
        (lambda: theory.advise(crt, host, 2, (1, 1)), "fewer"),
        (lambda: theory.reconstruct(crt, host, 2, "1"), "advice"),
        (lambda: theory.run_protocol("sum", crt, [(0, 0)], [host]), "linear"),
        (lambda: theory.run_protocol("single", crt, [(0, 0)] * 2, [host] * 2), "one host"),
        (lambda: theory.run_protocol("parity", code, [[0] * 30], [host]), "no value"),
        (lambda: theory.corollary_bound("each", "least", 9, 0.5, q=2), "below 1/q"),
        (lambda: theory.corollary_bound("each", "random-linear", 9, 0.1, q=2), "constant"),
        (lambda: theory.corollary_bound("sum", "chinese-remainder", 9, 0.1), "linear"),
    ]:
        with pytest.raises(UsageError, match=says):
            call()


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "flint", None)
    with pytest.raises(HabeasError, match=r"python-flint.*pip install .*python-flint"):
        theory.reed_solomon(2, 0.5)
