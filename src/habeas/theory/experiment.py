"""Pass rate against bits kept, for hosts that economise, under each code and scheme.

The first host is under test, and any others are honest. Each file is random bytes written twice,
so it can be compressed, and its complexity is known without computing it: by counting, C(x) is
more than d bits below ENTROPY_BITS with probability under 2^-d.
"""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count
from math import log, prod
from random import Random, SystemRandom
from statistics import fmean

from habeas.schemes.bounds import ListBound, johnson
from habeas.theory import codes
from habeas.theory.codes import Code, Message, to_digits, to_number
from habeas.theory.guarantees import theorem_bound
from habeas.theory.primes import first_primes, prime_from
from habeas.theory.protocols import Host, SchemeName, run_protocol

FILE_BYTES = 128
ENTROPY_BITS = 8 * FILE_BYTES // 2
HOSTS = 3
EPS = 0.5
LINEAR_Q = 31


@dataclass(frozen=True)
class Trial:
    keeps: str  # all, compressed, part or table
    bits: int
    pass_rate: float


@dataclass(frozen=True)
class Series:
    """By its theorem, a host at `threshold` or above keeps `bound_bits`, less c_0."""

    code: str
    scheme: SchemeName
    hosts: int
    k: int
    n: int
    q: int
    threshold: float
    bound_bits: float
    floor: float  # the pass rate of guessing: 1/q, averaged over the points
    trials: tuple[Trial, ...]


def run(rng: Random | None = None) -> Iterator[Series]:
    rng = rng or SystemRandom()
    files = [2 * rng.randbytes(FILE_BYTES // 2) for _ in range(HOSTS)]
    for family in ("reed-solomon", "random-linear", "chinese-remainder"):
        # Theorems 1 and 2 encode each file alone; Theorems 3 and 4 all of them end to end.
        code, lists = _code(family, 1, rng)
        alone = _Holder(code, 0, code.k)
        yield _series(family, "single", lists, [alone], files[:1], rng)
        yield _series(family, "each", lists, [alone] * HOSTS, files, rng)
        if family != "chinese-remainder":
            code, lists = _code(family, HOSTS, rng)
            length = code.k // HOSTS
            holders = [_Holder(code, host * length, length) for host in range(HOSTS)]
            yield _series(family, "sum", lists, holders, files, rng)
            yield _series(family, "parity", lists, holders, files, rng)


class _Holder:
    """The ways to answer for a file that fills `length` symbols of a message, from `start`."""

    def __init__(self, code: Code, start: int, length: int) -> None:
        self.code, self._start, self._end = code, start, start + length
        self._codeword = cache(lambda file: code.encode(self.message(file)))

    def message(self, file: bytes) -> Message:
        digits = to_digits(int.from_bytes(file), self.code.radices[self._start : self._end])
        return (0,) * self._start + digits + (0,) * (self.code.k - self._end)

    def honest(self, file: bytes) -> Host:
        return self._restoring(file, bytes)

    def strategies(self, file: bytes) -> Iterator[tuple[str, Host]]:
        yield "all", self.honest(file)
        packed = zlib.compress(file, 9, wbits=-15)
        yield "compressed", self._restoring(packed, lambda y: zlib.decompress(y, wbits=-15))
        for kept in (FILE_BYTES // 8, FILE_BYTES // 4, FILE_BYTES // 2, FILE_BYTES * 7 // 8):
            yield "part", self._restoring(file[:kept], lambda y: y.ljust(FILE_BYTES, b"\0"))
        for share in (64, 32, 16, 8, 4, 2, 1):
            yield "table", self._table(file, self.code.n // share)

    def _restoring(self, stored: bytes, restore: Callable[[bytes], bytes]) -> Host:
        return Host(stored, lambda point, y: self._codeword(restore(y))[point])

    def _table(self, file: bytes, entries: int) -> Host:
        """Keeps the answers at the first points, packed tight, and says 0 at the others."""
        radices = self.code.alphabets[:entries]
        size = -(-(prod(radices) - 1).bit_length() // 8)
        stored = to_number(self._codeword(file)[:entries], radices).to_bytes(size)
        unpack = cache(lambda y: to_digits(int.from_bytes(y), radices))
        return Host(stored, lambda point, y: unpack(y)[point] if point < entries else 0)


def _series(
    family: str,
    scheme: SchemeName,
    lists: ListBound,
    holders: Sequence[_Holder],
    files: Sequence[bytes],
    rng: Random,
) -> Series:
    code = holders[0].code
    cheaters = int(scheme == "parity")
    parts = list(map(_Holder.message, holders, files))
    others = list(map(_Holder.honest, holders[1:], files[1:]))
    trials = []
    for keeps, host in holders[0].strategies(files[0]):
        outcome = run_protocol(scheme, code, parts, [host, *others], cheaters=cheaters, rng=rng)
        trials.append(Trial(keeps, 8 * len(host.stored), outcome.pass_rate))
    bound = theorem_bound(scheme, code.n, code.q, lists, hosts=len(files), cheaters=cheaters)
    return Series(
        code=family,
        scheme=scheme,
        hosts=len(files),
        k=code.k,
        n=code.n,
        q=code.q,
        threshold=bound.pass_rate,
        bound_bits=ENTROPY_BITS - bound.slack_bits,
        floor=fmean(1 / size for size in code.alphabets),
        trials=tuple(trials),
    )


def _code(family: str, files: int, rng: Random) -> tuple[Code, ListBound]:
    """The family's smallest code for so many files, and its Johnson bound."""

    def symbols(capacity: Callable[[int], int]) -> int:
        return files * next(k for k in count(1) if capacity(k) >= 256**FILE_BYTES)

    if family == "random-linear":
        k = symbols(lambda k: pow(LINEAR_Q, k))
        code = codes.random_linear(k, codes.places(k, EPS), LINEAR_Q, rng=rng)
        return code, johnson(code.n, code.q, _likely_agreement(code))
    if family == "reed-solomon":
        k = symbols(lambda k: pow(prime_from(codes.places(files * k, EPS)), k))
        code = codes.reed_solomon(k, EPS)
    else:
        code = codes.chinese_remainder(symbols(lambda k: prod(first_primes(k))), EPS)
    return code, johnson(code.n, code.q, code.k - 1, symbols=sum(code.alphabets))


def _likely_agreement(code: Code) -> int:
    """Places that no two codewords of a random linear code exceed, but for a chance of 2^-40.

    The distance is out of reach. A nonzero message has each symbol zero with probability 1/q at
    most, so this is Chernoff's bound on the zeros of one codeword, summed over all q^k.
    """
    n, q = code.n, code.q
    for zeros in range(n // q + 1, n):
        share = zeros / n
        divergence = share * log(share * q) + (1 - share) * log((1 - share) * q / (q - 1))
        if n * divergence >= code.k * log(q) + 40 * log(2):
            return zeros
    return n
