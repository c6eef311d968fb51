"""What a pass proves, in numbers, for the data of one receipt or book."""

import os
from bisect import bisect_left
from dataclasses import dataclass
from math import log

from habeas.field import ELEMENT
from habeas.owner import sites
from habeas.owner.api.arguments import Seconds, waits
from habeas.owner.expected import Expected
from habeas.owner.patterns import chosen
from habeas.owner.proving.spans import items, spans
from habeas.receipts.any_kind import open_receipt
from habeas.receipts.book import Book
from habeas.receipts.kinds import is_book
from habeas.receipts.public_receipt import PublicReceipt
from habeas.receipts.receipt import Receipt
from habeas.schemes import block_sums, bounds, public
from habeas.schemes.fingerprints import message_elements
from habeas.schemes.proofs import blocks_in

_FIELD = 2**128
_PRIMES = int(_FIELD / log(_FIELD))  # there are at least this many below 2^128 (Chebyshev, Rosser)
_SEEDS = 2 ** (8 * block_sums.SEED_SIZE)


@dataclass(frozen=True, kw_only=True)
class Explanation:
    """Hosts that pass at a rate above `pass_rate` keep at least C(x) - slack_bits - c_0 bits.

    C(x) is the length of the shortest program that prints the data, which no one can compute.
    The constant c_0 includes the host's own program. For a book, storage and traffic are those
    of one token; for a receipt, of everything. Traffic counts points and answers, not framing.
    """

    kind: str  # "receipt", "book" or "public receipt"
    theorem: int  # 0 if none of the paper applies; its figures are then 0 too
    hosts: int
    files: int
    data_bits: int
    false_pass: float  # the most that a wrong copy's chance can be, in one audit
    pass_rate: float
    slack_bits: float
    storage_bits: int
    storage_bits_paper: float
    traffic_bits: int
    traffic_bits_paper: float
    file_bits: int  # the receipt or book as it lies on the disk
    tokens_left: int | None = None
    assumption: str = ""  # what the guarantee rests on beyond a random source, if anything
    fingerprint: str = ""  # of a public receipt


@waits
def explain(path: sites.PathLike, *, wait: Seconds | None = None) -> Explanation:
    """The guarantee that a receipt or a book gives, from its actual sizes. Asks no host."""
    if is_book(path):
        with Book(path) as book:
            chosen(book, ())
            return _of_book(book)
    with open_receipt(path) as receipt:
        chosen(receipt, ())
        return _of_public(receipt) if isinstance(receipt, PublicReceipt) else _of_receipt(receipt)


def _of_public(receipt: PublicReceipt) -> Explanation:
    expected = Expected(receipt)
    traffic = 0
    for span in spans(expected, items(expected, None), scoped=False):
        cells = public.cells_in(min(max(span.lengths), expected.block_size))
        traffic += span.blocks * public.WEIGHT + cells * public.WEIGHED
    chance = 2.0 ** (-8 * public.WEIGHT)
    return Explanation(
        kind="public receipt",
        theorem=0,
        hosts=1,
        files=receipt.pages.files,
        data_bits=8 * receipt.pages.size,
        false_pass=chance,
        pass_rate=chance,
        slack_bits=0,
        storage_bits=8 * receipt.file.size,
        storage_bits_paper=0,
        traffic_bits=8 * traffic,
        traffic_bits_paper=0,
        file_bits=8 * receipt.file.size,
        assumption="discrete logarithms on the curve secp256k1 cannot be computed",
        fingerprint=receipt.file.fingerprint,
    )


def _of_book(book: Book) -> Explanation:
    terms, layout = book.head.terms, book.head.layout
    if terms.rsync:
        return _of_rsync_book(book)
    hosts, lengths = layout.hosts, [0] * layout.hosts
    for entry in book.pages.entries():
        if not entry.is_file:
            continue
        for piece in range(hosts):
            lengths[piece] += message_elements(layout.piece_size(entry.size, piece))
    elements = max(lengths) if terms.scheme == "each" else sum(lengths)
    # Two messages agree where their difference vanishes: at a root, or at a prime factor.
    n, agreement = (_FIELD - 1, elements) if terms.code == "rs" else (_PRIMES, 128 * elements)
    lists = bounds.johnson(n, _FIELD, agreement)
    if hosts == 1:
        theorem = 1
        guarantee = bounds.single(n, _FIELD, lists)
    elif terms.scheme == "each":
        theorem = 2
        guarantee = bounds.each(n, _FIELD, lists, hosts)
    elif terms.scheme == "sum":
        theorem = 3
        guarantee = bounds.summed(n, _FIELD, lists, hosts)
    else:
        theorem = 4
        guarantee = bounds.parity(n, _FIELD, lists, hosts, terms.cheaters, terms.silent)
    per_file = book.pages.files * hosts * ELEMENT if terms.per_file else 0
    assumptions = []
    if terms.openssl:
        assumptions.append("AES gives points that are close to uniform")
    if theorem == 4:
        assumptions.append("hosts cannot predict the decoder's secret points")
    return Explanation(
        kind="book",
        theorem=theorem,
        hosts=hosts,
        files=book.pages.files,
        data_bits=8 * book.pages.size,
        false_pass=agreement / n + (2 ** (hosts - 120) if theorem == 4 else 0),
        pass_rate=guarantee.pass_rate,
        slack_bits=guarantee.slack_bits,
        storage_bits=8 * (book.token_size + per_file),
        storage_bits_paper=guarantee.storage_bits,
        traffic_bits=8
        * hosts
        * (terms.secret_size + ELEMENT * (book.pages.files if terms.openssl else 1)),
        traffic_bits_paper=guarantee.traffic_bits,
        file_bits=8 * os.path.getsize(book.vault.path),
        tokens_left=book.tokens_left,
        assumption="; ".join(assumptions),
    )


def _of_rsync_book(book: Book) -> Explanation:
    """No theorem of the paper applies. The weakest block sets the bound."""
    layout, strong, traffic = book.head.layout, ELEMENT, 0
    for entry in book.pages.entries():
        for size in filter(None, (layout.piece_size(entry.size, h) for h in range(layout.hosts))):
            own = block_sums.strong_size(size)
            strong = min(strong, own)
            traffic += blocks_in(size, block_sums.BLOCK) * (block_sums.WEAK_SIZE + own)
    chance = _seeds_answered(strong) / _SEEDS
    return Explanation(
        kind="book",
        theorem=0,
        hosts=layout.hosts,
        files=book.pages.files,
        data_bits=8 * book.pages.size,
        false_pass=chance,
        pass_rate=chance,
        slack_bits=0,
        storage_bits=8 * (book.token_size + book.pages.files * layout.hosts * ELEMENT),
        storage_bits_paper=0,
        traffic_bits=8 * (traffic + layout.hosts * block_sums.SEED_SIZE),
        traffic_bits_paper=0,
        file_bits=8 * os.path.getsize(book.vault.path),
        tokens_left=book.tokens_left,
        assumption="MD5 behind an unknown seed acts like a random function, and that the host "
        "spends no more room on a lost block than the block took",
    )


def _seeds_answered(strong: int) -> int:
    """A bound on the seeds for which a host gets a lost block's sum of so many bytes right.

    Whatever it keeps in the block's room picks one table of answers. By Chernoff's bound, a table
    is right for h seeds with a chance of at most e^-(h ln(h / mean) - h + mean). This is the least
    h at which that, times the number of tables, is below 2^-128.
    """
    mean = _SEEDS / 2 ** (8 * strong)
    needed = (8 * block_sums.BLOCK + 128) * log(2)
    above = range(int(mean) + 1, _SEEDS)
    return above[bisect_left(above, needed, key=lambda h: h * log(h / mean) - h + mean)]


def _of_receipt(receipt: Receipt) -> Explanation:
    """Theorem 1 for each span: its right proof is a symbol of an interleaved Reed-Solomon code."""
    layout, block_size, n = receipt.head.layout, receipt.head.block_size, _FIELD - 1
    slack = paper = rate = chance = 0.0
    traffic = tags = 0
    for piece in range(layout.hosts):
        expected = Expected(receipt, piece)
        for span in spans(expected, items(expected, None), scoped=False):
            width = min(blocks_in(max(*span.lengths, 1), ELEMENT) * ELEMENT, block_size)
            q = 1 << 8 * width
            guarantee = bounds.single(n, q, bounds.johnson(n, q, span.blocks))
            slack, paper = slack + guarantee.slack_bits, paper + guarantee.traffic_bits
            rate = max(rate, guarantee.pass_rate)
            # A wrong proof may hit a root in the secret, or wrong blocks one in the point.
            # A copy that differs must pass the first span in which it does, so chances do not add.
            chance = max(chance, (block_size // ELEMENT + span.blocks) / n)
            traffic += 8 * (ELEMENT + width)
            if piece < layout.data:
                tags += span.blocks
    return Explanation(
        kind="receipt",
        theorem=1,
        hosts=layout.hosts,
        files=receipt.pages.files,
        data_bits=8 * receipt.pages.size,
        false_pass=chance,
        pass_rate=rate + chance,
        slack_bits=slack,
        storage_bits=8 * ELEMENT * (1 + tags),
        storage_bits_paper=paper,
        traffic_bits=traffic,
        traffic_bits_paper=paper,
        file_bits=8 * os.path.getsize(receipt.vault.path),
    )
