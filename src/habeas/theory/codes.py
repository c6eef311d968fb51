"""The paper's codes. Messages and codewords are tuples of integers; points count from 0."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import chain, count, islice, product
from math import ceil, log2
from operator import mul
from random import Random, SystemRandom

from habeas.errors import UsageError
from habeas.theory import extra
from habeas.theory.primes import PrimeField, PrimePolynomials, first_primes, prime_from

MAX_PLACES = 2**17
MAX_ENTRIES = 2**23  # k * n: the work of encoding one message
MAX_SYMBOLS = 2**22  # messages * n: the work of encoding them all

Message = tuple[int, ...]


class Code(ABC):
    """A map H from messages to codewords, made by one of this library's functions.

    Symbol i of a message is below `radices[i]`, and symbol i of a codeword below `alphabets[i]`.
    They have `k` and `n` symbols, and `q` is the largest alphabet.
    """

    def __init__(self, radices: Sequence[int], alphabets: Sequence[int]) -> None:
        self.radices = tuple(radices)
        self.alphabets = tuple(alphabets)
        self.k = len(radices)
        self.n = len(alphabets)
        self.q = max(alphabets)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} k={self.k} n={self.n} q={self.q}>"

    def encode(self, message: Sequence[int]) -> tuple[int, ...]:
        """H(message): the right answer at each point."""
        if len(message) != self.k or not all(
            0 <= symbol < radix for symbol, radix in zip(message, self.radices, strict=True)
        ):
            raise UsageError(f"a message of {self!r} has k symbols, each below its radix")
        return self._encode(message)

    def messages(self) -> Iterator[Message]:
        """All of them, in order. Refused if their codewords have over 2^22 symbols together."""
        if enumeration_bits(self) > log2(MAX_SYMBOLS):
            raise UsageError(
                f"{self!r} has over {MAX_SYMBOLS:,} symbols in its codewords, too many to "
                "enumerate; use a smaller code"
            )
        return product(*map(range, self.radices))

    @abstractmethod
    def _encode(self, message: Sequence[int]) -> tuple[int, ...]: ...


class Linear(Code):
    """Also a `LinearCode` for the schemes."""

    def __init__(self, k: int, n: int, field: PrimeField) -> None:
        super().__init__([field.q] * k, [field.q] * n)
        self.field = field

    def place(self, point: int, host: int, value: int) -> int:
        """As in the paper, a host answers for its part with zeros around it: already in place."""
        return value


class ReedSolomon(Linear):
    def _encode(self, message: Sequence[int]) -> tuple[int, ...]:
        polynomial = PrimePolynomials(self.field).make(message)
        return tuple(int(polynomial(point)) for point in range(self.n))


class RandomLinear(Linear):
    def __init__(self, columns: list[list[int]], field: PrimeField) -> None:
        super().__init__(len(columns[0]), len(columns), field)
        self._columns = columns

    def _encode(self, message: Sequence[int]) -> tuple[int, ...]:
        return tuple(sum(map(mul, column, message)) % self.q for column in self._columns)


class ChineseRemainder(Code):
    def _encode(self, message: Sequence[int]) -> tuple[int, ...]:
        number = to_number(message, self.radices)
        return tuple(number % prime for prime in self.alphabets)


class Tabulated(Code):
    def __init__(self, k: int, q: int, codewords: Sequence[tuple[int, ...]]) -> None:
        super().__init__([q] * k, [q] * len(codewords[0]))
        self._codewords = codewords

    def _encode(self, message: Sequence[int]) -> tuple[int, ...]:
        return self._codewords[to_number(message[::-1], self.radices)]


def reed_solomon(k: int, eps: float, *, q: int | None = None) -> Code:
    """Corollary 11's code: x_0 + x_1 Y + ... at Y = 0..n-1, for n = k / eps^2 rounded up.

    The field has a prime number q >= n of elements, by default the least.
    """
    n = places(k, eps)
    _check_size(k, n)
    if q is not None and q < n:
        raise UsageError(f"a field of {q} elements has no {n} points; raise q or eps")
    return ReedSolomon(k, n, PrimeField(prime_from(n) if q is None else q))


def chinese_remainder(k: int, eps: float) -> Code:
    """Corollary 10's code: a number modulo each of the first n = k / eps^2 primes.

    The message is the number's digits, lowest first, with the first k primes as radices.
    """
    n = places(k, eps)
    _check_size(k, n)
    primes = first_primes(n)
    return ChineseRemainder(primes[:k], primes)


def random_linear(k: int, n: int, q: int, *, rng: Random | None = None) -> Code:
    """Theorem 7's code: a uniform generator matrix of full rank, for a prime q below 2^63."""
    _check_size(k, n)
    if q >= 2**63:
        raise UsageError("a random linear code needs a prime below 2^63; give a smaller q")
    field = PrimeField(q)
    rng = rng or SystemRandom()
    # Many symbols a draw, since each draw may be a system call.
    symbols = chain.from_iterable(to_digits(rng.randrange(q**32), [q] * 32) for _ in count())
    while True:
        columns = [list(islice(symbols, k)) for _ in range(n)]
        if extra.flint().nmod_mat(columns, q).rank() == k:
            return RandomLinear(columns, field)


def places(k: int, eps: float) -> int:
    """k / eps^2 rounded up, with 1/3 read as a third and not as the float just below it."""
    if k < 1 or not 0 < eps <= 1:
        raise UsageError("a code needs k of at least 1, and eps above 0 and at most 1")
    simple = Fraction(eps).limit_denominator(10**6)
    return ceil(k / (simple if float(simple) == eps else Fraction(eps)) ** 2)


def enumeration_bits(code: Code) -> float:
    """The logarithm of the number of symbols in all codewords."""
    return sum(map(log2, code.radices)) + log2(code.n)


def to_number(digits: Sequence[int], radices: Sequence[int]) -> int:
    number = 0
    for digit, radix in zip(reversed(digits), reversed(radices), strict=True):
        number = number * radix + digit
    return number


def to_digits(number: int, radices: Sequence[int]) -> Message:
    digits = []
    for radix in radices:
        number, digit = divmod(number, radix)
        digits.append(digit)
    return tuple(digits)


def _check_size(k: int, n: int) -> None:
    if not 1 <= k <= n:
        raise UsageError("a code needs k of at least 1, and n of at least k")
    if n > MAX_PLACES or k * n > MAX_ENTRIES:
        raise UsageError(
            f"a code may have n up to {MAX_PLACES:,} and k * n up to {MAX_ENTRIES:,}; "
            "ask for a smaller one"
        )
