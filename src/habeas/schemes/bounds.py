"""What Theorems 1 to 4 cost and promise, from a code's actual parameters.

A code has n places and an alphabet of q symbols. Both may be as large as 2^128 and beyond: they
stay integers until a logarithm is taken. Logarithms are to base 2, and nothing is rounded.
"""

from dataclasses import dataclass
from math import log, log1p, log2, sqrt

from habeas.errors import UsageError


@dataclass(frozen=True)
class ListBound:
    """At most `size` codewords agree with any one word in a share `pass_rate` of the places.

    The paper calls such a code (rho, L) list-decodable, with rho = 1 - pass_rate and L = size.
    """

    pass_rate: float
    size: int


@dataclass(frozen=True)
class Guarantee:
    """Hosts that pass at `pass_rate` or above keep at least C(x) - slack_bits - c_0 bits.

    The constant c_0 includes the hosts' own programs. Storage is the owner's, for one token;
    traffic is that of one audit, both ways, with all hosts.
    """

    storage_bits: float
    traffic_bits: float
    pass_rate: float
    slack_bits: float


def johnson(n: int, q: int, agreement: int, *, symbols: int | None = None) -> ListBound:
    """Theorem 9, for a code whose codewords share at most `agreement` places: n less the distance.

    Where the places have alphabets of their own, `symbols` is the sum of their sizes. The
    default, n * q, is safe whenever q is the largest.
    """
    _check(n, q)
    if not 0 <= agreement <= n:
        raise UsageError(f"codewords of {n} places cannot share {agreement}; give 0 to {n}")
    return ListBound(sqrt(agreement / n), 2 * (n * q if symbols is None else symbols))


def zyablov_pinsker(q: int, lists: ListBound) -> float:
    """Theorem 5: a rate k / n at which some code meets `lists`, 1 - H_q(rho) - 1 / L, or else 0."""
    _check(1, q, lists)
    share = lists.pass_rate
    if not 1 / q < share < 1:
        raise UsageError("the Zyablov-Pinsker bound needs a pass rate above 1/q and below 1")
    # 1 - H_q(rho) as the divergence from guessing, which keeps its digits when rho is nearly 1.
    divergence = share * (log(share) + log(q)) + (1 - share) * (log1p(-share) - log1p(-1 / q))
    return max(0.0, divergence / log(q) - 1 / lists.size)


def single(n: int, q: int, lists: ListBound) -> Guarantee:
    """Theorem 1: one host."""
    _check(n, q, lists)
    token = log2(n * q)
    return Guarantee(token, token, lists.pass_rate, log2(q * lists.size * n**3) + 2 * log2(token))


def each(n: int, q: int, lists: ListBound, hosts: int) -> Guarantee:
    """Theorem 2: a value for each host. The code is that of one host's part."""
    return _several(n, q, lists, hosts, values=hosts, advice=hosts)


def summed(n: int, q: int, lists: ListBound, hosts: int) -> Guarantee:
    """Theorem 3: one value for all hosts. The code is linear, and that of the whole message."""
    return _several(n, q, lists, hosts, values=1, advice=1)


def parity(n: int, q: int, lists: ListBound, hosts: int, cheaters: int, silent: int) -> Guarantee:
    """Theorem 4: 2r + e values. The code is linear, and that of the whole message."""
    if not (0 <= cheaters <= hosts and 0 <= silent <= hosts):
        raise UsageError(f"cheaters and silent hosts must each number from 0 to {hosts}")
    return _several(n, q, lists, hosts, values=2 * cheaters + silent, advice=1)


def _several(n: int, q: int, lists: ListBound, hosts: int, values: int, advice: int) -> Guarantee:
    """The owner keeps `values` symbols, and describing x takes `advice` indices into lists."""
    _check(n, q, lists)
    if hosts < 1:
        raise UsageError("a protocol needs at least one host")
    parameters = hosts + log2(hosts**2 * q * n**4) + 2 * log2(log2(q * n))
    return Guarantee(
        storage_bits=log2(n) + values * log2(q),
        traffic_bits=hosts * log2(n * q),
        pass_rate=lists.pass_rate,
        slack_bits=parameters + advice * log2(lists.size),
    )


def _check(n: int, q: int, lists: ListBound | None = None) -> None:
    if n < 1 or q < 2:
        raise UsageError("a code needs at least one place and two symbols")
    if lists and not (lists.size >= 1 and 0 <= lists.pass_rate <= 1):
        raise UsageError("a list bound needs a size of at least 1 and a pass rate from 0 to 1")
