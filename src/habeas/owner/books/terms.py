"""What a mint may ask of a new book, and of one that exists."""

from typing import Any, get_args

from msgspec import structs

from habeas.errors import UsageError
from habeas.owner import sites
from habeas.owner.books import mint_source
from habeas.receipts.book import Book, Head, SchemeName, Terms
from habeas.receipts.kinds import is_book
from habeas.schemes import block_sums
from habeas.schemes.fingerprints import Code
from habeas.text import show, show_size
from habeas.transport.location import RSYNC, Location

MAX_TOKENS = 100_000  # unspent, in one book
MAX_VALUES = 16_384  # kept for one file: tokens times hosts


def earlier_head(path: sites.PathLike) -> Head | None:
    """A book that a kill left without files counts as new."""
    if not is_book(path):
        return None
    with Book(path) as book:
        if not book.head.key:
            raise UsageError(
                f"{show(path)} came from delegate or fill, and takes no more tokens; use a new book"
            )
        return book.head if book.pages.index or book.tokens_left else None


def terms_for(earlier: Head | None, asked: dict[str, Any], path: sites.PathLike) -> Terms:
    terms = structs.replace(earlier.terms if earlier else Terms(), **asked)
    if earlier and terms != earlier.terms:
        name = next(n for n in asked if getattr(terms, n) != getattr(earlier.terms, n))
        what = "--spread" if name == "layout" else f"--{name.replace('_', '-')}"
        raise UsageError(
            f"{show(path)} was minted with another {what}; match it, or use a new book"
        )
    if terms.scheme != "each" and not terms.layout.is_spread:
        raise UsageError(f"--scheme {terms.scheme} is for several hosts; that receipt is no spread")
    if terms.cheaters + terms.silent > terms.layout.hosts:
        raise UsageError(f"there are only {terms.layout.hosts} hosts; lower --cheaters or --silent")
    return terms


def check_terms(terms: Terms, receipt: sites.PathLike | None) -> None:
    if terms.code not in get_args(Code) or terms.scheme not in get_args(SchemeName):
        raise UsageError("the code is rs or crt, and the scheme each, sum or parity; choose those")
    if terms.cheaters < 0 or terms.silent < 0:
        raise UsageError("--cheaters and --silent cannot be negative")
    if terms.code == "crt" and terms.scheme != "each":
        raise UsageError(
            f"--scheme {terms.scheme} needs a linear code, and the CRT code is not linear over any "
            "one field; use --scheme each, or --code rs"
        )
    if terms.code == "crt" and terms.openssl:
        raise UsageError("OpenSSL computes only the Reed-Solomon hash; drop --code crt")
    if terms.rsync and (terms.openssl or terms.code != "rs" or terms.scheme != "each"):
        raise UsageError("rsync has sums of its own; drop --openssl, --code and --scheme")
    if terms.rsync and not terms.per_file:
        raise UsageError("rsync answers for each file, so its book is a per-file one")
    if terms.per_file and terms.scheme != "each":
        raise UsageError("--per-file keeps every host's value for every file; use --scheme each")
    if terms.scheme != "each" and receipt is None:
        raise UsageError(f"--scheme {terms.scheme} is for several hosts; add --spread RECEIPT")
    if terms.scheme != "parity" and (terms.cheaters or terms.silent):
        raise UsageError("--cheaters and --silent go with --scheme parity; add that")
    if terms.scheme == "parity" and terms.cheaters < 1:
        raise UsageError("--scheme parity needs --cheaters 1 or more, or it could check nothing")


def check_block_size(terms: Terms, block_size: int) -> None:
    if terms.rsync and block_sums.BLOCK % block_size and block_size % block_sums.BLOCK:
        raise UsageError(
            "--rsync needs a receipt whose block size is a power of two; mint without --receipt"
        )


def check_room(book: Book, count: int) -> None:
    terms = book.head.terms
    most = MAX_VALUES // terms.layout.hosts if terms.per_file else MAX_TOKENS
    if book.tokens_left + count > most:
        raise UsageError(f"this book holds at most {most:,} unspent tokens; lower --count")
    if not count and not terms.per_file:
        raise UsageError(
            "only a --per-file book can take new files without new tokens; raise --count"
        )


def check_answers(terms: Terms, location: Location) -> None:
    """Whether such a location can answer such tokens."""
    if terms.rsync and location.scheme not in ("", "sftp", RSYNC):
        raise UsageError(
            f"no rsync runs at {show(location.given)}; audit it with a receipt, or with a book "
            "that was minted without --rsync"
        )
    if not terms.rsync:
        location.check_is_not_rsync()


def record_locations(book: Book, data: mint_source.MintSource, typed: list[Location]) -> None:
    known = sites.recorded(book.head.locations)
    if book.head.layout.is_spread:
        known = data.recorded  # which follows `repair --replace`
    elif not typed and not known:
        known = list(data.recorded)
        if not known and not data.location.is_local:
            known = [data.location]
    known += [new for new in typed if not any(map(new.same_as, known))]
    sites.keep_apart(book.vault.path, known)
    for location in typed:
        check_answers(book.head.terms, location)
    book.head.locations = sites.record(known)
    book.head.source = data.source


def check_agreed(book: Book, locations: sites.Locations, download: bool) -> None:
    """Before an audit. Downloads cost money, so they must be asked for."""
    targets = [site.location for site in sites.to_use(book, locations)]
    for location in targets:
        check_answers(book.head.terms, location)
    stores = [location for location in targets if not location.has_prover]
    if stores and not (download or book.head.terms.rsync):
        raise UsageError(
            f"no prover runs at {show(stores[0].given)}, so a token would download up to "
            f"{show_size(book.pages.size)}; add --download for that"
        )
