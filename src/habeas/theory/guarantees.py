"""The bounds of each theorem and corollary.

A corollary is a theorem applied to one family of codes. Its closed form in the paper is loose,
so here the family gives n, q and L, and the theorem gives the rest.
"""

from fractions import Fraction
from math import ceil, inf
from typing import Literal, get_args

from habeas.errors import UsageError
from habeas.schemes import bounds
from habeas.schemes.bounds import Guarantee, ListBound
from habeas.theory.codes import MAX_PLACES, places
from habeas.theory.primes import first_primes, prime_ceiling, prime_from
from habeas.theory.protocols import SchemeName, check_scheme

Family = Literal["least", "random-linear", "chinese-remainder", "reed-solomon"]

_LEAST_EPS = 2**-16  # below it, floats lose the gap between 1/q + eps and guessing


def theorem_bound(
    scheme: SchemeName,
    n: int,
    q: int,
    lists: ListBound,
    *,
    hosts: int = 1,
    cheaters: int = 0,
    silent: int = 0,
) -> Guarantee:
    """Theorems 1 to 4: `single`, `each`, `sum` and `parity`, for any code that meets `lists`."""
    check_scheme(scheme, hosts, cheaters, silent)
    if scheme == "single":
        return bounds.single(n, q, lists)
    if scheme == "parity":
        return bounds.parity(n, q, lists, hosts, cheaters, silent)
    return (bounds.each if scheme == "each" else bounds.summed)(n, q, lists, hosts)


def corollary_bound(
    scheme: SchemeName,
    family: Family,
    k: int,
    eps: float,
    *,
    q: int | None = None,
    constant: float | None = None,
    hosts: int = 1,
    cheaters: int = 0,
    silent: int = 0,
) -> Guarantee:
    """Corollaries 6, 8, 10 and 11: `least`, `random-linear`, `chinese-remainder`, `reed-solomon`.

    The first two need `q`, and hold from the pass rate 1/q + eps; the others from eps at most.
    `constant` is the C of Theorem 7 for `random-linear`, to which the paper gives no value.
    """
    if family not in get_args(Family):
        raise UsageError(f"{family!r} is no family; choose from {', '.join(get_args(Family))}")
    if scheme in ("sum", "parity") and family in ("least", "chinese-remainder"):
        raise UsageError(f"`{scheme}` needs a linear code, and `{family}` is none; use `each`")
    if (constant is None) == (family == "random-linear") or not 0 < (constant or 1) < inf:
        raise UsageError("`random-linear`, and no other family, takes a positive constant")
    n = places(k, eps)
    if family == "reed-solomon":
        q = prime_from(n) if q is None else q
        if q < n:
            raise UsageError(f"a field of {q} elements has no {n} points; raise q or eps")
        lists = bounds.johnson(n, q, k - 1)
    elif family == "chinese-remainder":
        if q is not None:
            raise UsageError("`chinese-remainder` has its own alphabets; leave q out")
        primes = first_primes(n) if n <= MAX_PLACES else None
        q = primes[-1] if primes else prime_ceiling(n)
        lists = bounds.johnson(n, q, k - 1, symbols=sum(primes) if primes else None)
    else:
        if q is None or q < 2 or not _LEAST_EPS <= eps < 1 / q:
            raise UsageError(f"`{family}` needs q of at least 2, and eps from 2^-16 to below 1/q")
        # Theorems 5 and 7 both give up eps^2 of the rate, for lists of 1 and of C over eps^2.
        lists = ListBound(1 / q + eps, places(1, eps))
        n = ceil(k / Fraction(bounds.zyablov_pinsker(q, lists)))
        if constant is not None:
            lists = ListBound(lists.pass_rate, ceil(constant * lists.size))
    return theorem_bound(scheme, n, q, lists, hosts=hosts, cheaters=cheaters, silent=silent)
