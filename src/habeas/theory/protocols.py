"""The protocols of Theorems 1 to 4 against any hosts, and the proof of Theorem 1 as a program."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random, SystemRandom
from typing import Literal, get_args

from habeas.errors import UsageError
from habeas.schemes.tokens import Each, Parity, Scheme, Sum
from habeas.theory.codes import Code, Linear, Message
from habeas.theory.lists import list_decode

SchemeName = Literal["single", "each", "sum", "parity"]


@dataclass(frozen=True)
class Host:
    """The paper's y and A: `answer(point, stored)` gives a symbol, or None for silence.

    The theorems count `stored`. Whatever else `answer` knows of the data belongs to c_0.
    """

    stored: bytes
    answer: Callable[[int, bytes], int | None]


@dataclass(frozen=True)
class Outcome:
    """The shares of all points at which the hosts pass together, and at which each is named.

    A pass is an audit that proves every host right, apart from the silent that `parity` allows.
    """

    pass_rate: float
    named: tuple[float, ...]


def split(message: Sequence[int], hosts: int) -> list[Message]:
    """The paper's x^_i: for each host, the message with zeros outside that host's part."""
    k = len(message)
    if not 1 <= hosts <= k:
        raise UsageError(f"a message of {k} symbols can be split among 1 to {k} hosts")
    return [
        tuple(symbol if at * hosts // k == host else 0 for at, symbol in enumerate(message))
        for host in range(hosts)
    ]


def run_protocol(
    scheme: SchemeName,
    code: Code,
    parts: Sequence[Sequence[int]],
    hosts: Sequence[Host],
    *,
    cheaters: int = 0,
    silent: int = 0,
    rng: Random | None = None,
) -> Outcome:
    """Mint and audit one token at each of the code's points, so that the rates are exact.

    Host i should answer for the message `parts[i]`. For `sum` and `parity` these come from
    `split`. `rng` draws the secret places of `parity`.
    """
    check_scheme(scheme, len(hosts), cheaters, silent)
    if len(parts) != len(hosts):
        raise UsageError("give one part for each host")
    rules = _rules(scheme, code, len(hosts), cheaters, silent, rng or SystemRandom())
    passes = 0
    named = [0] * len(hosts)
    for point, values in enumerate(zip(*map(code.encode, parts), strict=True)):
        answers = [_ask(code, host, point) for host in hosts]
        judgement = rules.judge(point, rules.keep(point, values), answers)
        passes += len(judgement.right) == len(hosts) - min(silent, answers.count(None)) > 0
        for host in judgement.wrong:
            named[host] += 1
    return Outcome(passes / code.n, tuple(times / code.n for times in named))


def advise(code: Code, host: Host, agreement: int, message: Sequence[int]) -> str:
    """Theorem 1's advice v, in 0s and 1s: the message's rank in the list of the host's answers.

    It has at most log L bits, rounded up, and none if the list has one entry (Remark 1).
    """
    listed = _listed(code, host, agreement)
    if tuple(message) not in listed:
        raise UsageError(f"the host is right at fewer than {agreement} points; ask for fewer")
    return _ranks(len(listed))[listed.index(tuple(message))]


def reconstruct(code: Code, host: Host, agreement: int, advice: str) -> Message:
    """Theorem 1's description of x, run: ask every point, list-decode, and pick by the advice.

    So a host that is right at `agreement` points cannot have stored much less than C(x).
    """
    listed = _listed(code, host, agreement)
    ranks = _ranks(len(listed))
    if advice not in ranks:
        raise UsageError(f"the advice names none of {len(listed)} messages; get it from `advise`")
    return listed[ranks.index(advice)]


def check_scheme(scheme: str, hosts: int, cheaters: int, silent: int) -> None:
    if scheme not in get_args(SchemeName):
        raise UsageError(f"{scheme!r} is no scheme; choose from {', '.join(get_args(SchemeName))}")
    if hosts < 1 or (scheme == "single" and hosts > 1):
        raise UsageError("`single` takes one host, and the other schemes one or more")
    if scheme != "parity" and (cheaters or silent):
        raise UsageError("only `parity` takes numbers of cheaters and silent hosts")
    if scheme == "parity" and not (0 <= cheaters <= hosts and 0 <= silent <= hosts):
        raise UsageError(f"cheaters and silent hosts must each number from 0 to {hosts}")
    if scheme == "parity" and not cheaters + silent:
        raise UsageError("`parity` would keep no value; allow a cheater or a silent host")


def _rules(
    scheme: SchemeName, code: Code, hosts: int, cheaters: int, silent: int, rng: Random
) -> Scheme[int, int]:
    if scheme in ("single", "each"):
        return Each()
    if not isinstance(code, Linear):
        raise UsageError(f"`{scheme}` needs a linear code, and {code!r} is none; use `each`")
    if scheme == "sum":
        return Sum(code)
    if hosts >= code.q:
        raise UsageError(f"`parity` needs a nonzero element for each host; use q above {hosts}")
    places: list[int] = []
    while len(places) < hosts:
        if (place := rng.randrange(1, code.q)) not in places:
            places.append(place)
    return Parity(code.field, places, cheaters, silent)


def _ask(code: Code, host: Host, point: int) -> int | None:
    """What is no symbol counts as silence, or some schemes would reduce it and others not."""
    answer = host.answer(point, host.stored)
    return answer if answer is not None and 0 <= answer < code.alphabets[point] else None


def _listed(code: Code, host: Host, agreement: int) -> list[Message]:
    return list_decode(code, [_ask(code, host, point) for point in range(code.n)], agreement)


def _ranks(size: int) -> list[str]:
    bits = (size - 1).bit_length()
    return [f"{rank:0{bits}b}" if bits else "" for rank in range(size)]
