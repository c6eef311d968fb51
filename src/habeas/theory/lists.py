"""Lists of messages near a word: finding one, the longest of a code, and the best code.

Definition 2 centres its ball on a codeword; its proofs, and this module, take any word.
"""

from collections.abc import Sequence
from itertools import product
from math import comb, inf, log2, prod
from operator import eq

from habeas.errors import UsageError
from habeas.theory import sudan
from habeas.theory.codes import Code, Message, ReedSolomon, Tabulated, enumeration_bits
from habeas.theory.primes import PrimePolynomials

MAX_STEPS = 2**25  # of Guruswami-Sudan, each about as long as encoding a symbol
MAX_WORDS = 2**21
MAX_LISTED = 2**12
MAX_SPACE = 2**8
MAX_CODES = 2**22


def list_decode(code: Code, word: Sequence[int | None], agreement: int) -> list[Message]:
    """In order, each message whose codeword matches `word` in `agreement` places or more.

    None matches nothing. Reed-Solomon codes are decoded by Guruswami-Sudan where that is
    possible and quicker; all else by trying each message.
    """
    if len(word) != code.n:
        raise UsageError(f"a word of {code!r} has n symbols, not {len(word)}")
    heard = {i: a for i, a in enumerate(word) if a is not None and 0 <= a < code.alphabets[i]}
    if agreement > len(heard):
        return []
    shape = sudan.least_shape(code.k, len(heard), agreement)
    steps = _steps(len(heard), shape) if shape else inf
    if (
        shape
        and isinstance(code, ReedSolomon)
        and log2(steps) < min(log2(MAX_STEPS), enumeration_bits(code))
    ):
        found = sudan.decode(PrimePolynomials(code.field), shape, [*heard], [*heard.values()])
        messages = iter(sorted(map(tuple, found)))
    else:
        messages = code.messages()
    return [x for x in messages if sum(map(eq, code.encode(x), word)) >= agreement]


def list_size(code: Code, agreement: int) -> int:
    """The exact L: the longest list of any word. For up to 2^21 words and 2^12 messages."""
    _check_agreement(code.n, agreement)
    if sum(map(log2, code.alphabets)) > log2(MAX_WORDS) or prod(code.radices) > MAX_LISTED:
        raise UsageError(
            f"{code!r} has over {MAX_WORDS:,} words or {MAX_LISTED:,} messages, too many to "
            "enumerate; use a smaller code, or `johnson`"
        )
    # Sets of messages are bit masks. `having[i][a]` is those with symbol a at place i.
    having: list[dict[int, int]] = [{} for _ in code.alphabets]
    for index, message in enumerate(code.messages()):
        for place, symbol in zip(having, code.encode(message), strict=True):
            place[symbol] = place.get(symbol, 0) | 1 << index

    def longest(place: int, matched: list[int], best: int) -> int:
        """`matched[c]` is those that match the word's symbols before `place` at least c times."""
        in_reach = matched[max(0, agreement - (code.n - place))].bit_count()
        if in_reach <= best or place == code.n:
            return max(best, in_reach)
        for group in having[place].values():
            best = longest(place + 1, _counted(matched, group), best)
        return best

    return longest(0, [(1 << prod(code.radices)) - 1] + [0] * agreement, 0)


def least_code(k: int, n: int, q: int, agreement: int) -> Code:
    """Corollary 6's code: of those with the least list size, the lexicographically first.

    For up to 256 words, among which there are up to 2^22 codes that hold the zero word.
    """
    if not 1 <= k <= n or q < 2:
        raise UsageError("a code needs k of at least 1, n of at least k, and two symbols")
    _check_agreement(n, agreement)
    if n > log2(MAX_SPACE) or q**n > MAX_SPACE or comb(q**n - 1, q**k - 1) > MAX_CODES:
        raise UsageError(
            f"the search is limited to {MAX_SPACE} words and {MAX_CODES:,} codes; lower k, n or q"
        )
    words = list(product(range(q), repeat=n))
    balls = [
        sum(1 << i for i, other in enumerate(words) if sum(map(eq, word, other)) >= agreement)
        for word in words
    ]

    def complete(chosen: list[int], covered: list[int]) -> list[int] | None:
        """`covered[c]` is the words near at least c chosen ones; the last must stay empty."""
        if covered[-1]:
            return None
        if len(chosen) == q**k:
            return chosen
        for index in range(chosen[-1] + 1, len(words) - (q**k - len(chosen)) + 1):
            if found := complete([*chosen, index], _counted(covered, balls[index])):
                return found
        return None

    # Adding one word to all codewords keeps list sizes, so the first code starts with zero.
    start = [(1 << len(words)) - 1, balls[0], 0]
    while not (best := complete([0], start)):
        start.append(0)
    return Tabulated(k, q, [words[index] for index in best])


def _counted(at_least: list[int], members: int) -> list[int]:
    """The sets `at_least[c]` of those counted c times or more, after counting `members` again."""
    return at_least[:1] + [at_least[c] | at_least[c - 1] & members for c in range(1, len(at_least))]


def _steps(n: int, shape: sudan.Shape) -> int:
    conditions = n * comb(shape.multiplicity + 1, 2)
    terms = shape.height * shape.width
    return shape.height * (conditions * (16 + terms // 32) + n * shape.height * 16)


def _check_agreement(n: int, agreement: int) -> None:
    if not 0 <= agreement <= n:
        raise UsageError(f"words of {n} symbols cannot agree in {agreement} places; give 0 to {n}")
