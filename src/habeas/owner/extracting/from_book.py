"""Remark 1: decoding a host's answers at fresh points, none of which can be checked alone."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from habeas import field
from habeas.entries import Entry
from habeas.errors import HabeasError, HostError, UsageError
from habeas.field import ELEMENT
from habeas.owner import copies, sites
from habeas.owner.auditing.tally import Tally
from habeas.owner.books import tokens
from habeas.owner.books.holding import ExpectedByBook
from habeas.owner.books.inquiry import Inquiry
from habeas.owner.books.token_audit import line_to
from habeas.owner.getting.restoring import destination_for
from habeas.owner.getting.tree_writer import GetResult
from habeas.owner.observer import Observer
from habeas.owner.patterns import chosen
from habeas.owner.results import Finding
from habeas.owner.writing import misfits
from habeas.receipts.book import Book, Token
from habeas.schemes.fingerprints import message_elements
from habeas.storage import base
from habeas.storage.workers import in_order
from habeas.text import show, show_size
from habeas.theory import recovery
from habeas.transport.channel import Channel, Refused
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.transport.openssl import ShellHost

MAX_SIZE = 256 * 1024  # of the message: the data, and 16 to 31 bytes for each file
RATES = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.07, 0.05)
_MOST_REFUSALS = 500  # in a row
_AT_ONCE = 8
_LABEL = b"extr"


def extract_book(
    book: Book,
    destination: sites.PathLike,
    sources: sites.Locations,
    overwrite: bool,
    observer: Observer,
    reach: Reach,
    on_estimate: Callable[[str], None],
) -> tuple[GetResult, int]:
    """Returns how many challenges it took, too. No token is spent: none of their points is sent."""
    terms = book.head.terms
    target = destination_for(book, destination)
    chosen(book, ())
    if terms.code != "rs" or terms.rsync or terms.layout.is_spread:
        raise UsageError("only a Reed-Solomon book for one host can be decoded; use the receipt")
    k = sum(message_elements(entry.size) for entry in book.pages.entries() if entry.is_file)
    if k * ELEMENT > MAX_SIZE + ELEMENT:
        raise UsageError(
            f"this would take at least {k:,} challenges, each a read of all "
            f"{show_size(book.pages.size)}, and the limit is {show_size(MAX_SIZE)}; use a receipt"
        )
    location, _ = sites.chosen(book, sources)[0]
    point, value = _judge(book)
    on_estimate(
        f"This takes at least {k:,} challenges, "
        f"and the host reads {show_size(book.pages.size)} for each."
    )
    with ExitStack() as stack:
        try:
            asker = _Asker(book, location, line_to(book, location, reach, stack), observer, reach)
        except HostError as error:
            raise HostError(f"cannot reach {show(location.given)}: {error}") from None
        message = _decode(k, asker, lambda found: field.horner(point, found) == value, on_estimate)
    if message is None:
        detail = "it is right too seldom for the data to be decoded"
        observer.found(Finding("wrong-answer", location.given, detail=detail))
        return _result(observer, lost=book.pages.files), asker.asked
    return _write(book, message, target, overwrite, observer, reach), asker.asked


def _judge(book: Book) -> tuple[bytes, bytes]:
    """A point that the host has never seen, and the true value there."""
    terms = book.head.terms
    token = book.parse(book.head.witness) if book.head.witness else next(book.tokens(), None)
    if token is None:
        raise book.exhausted()
    value = _inquiry(book, token).right_answer() if terms.per_file else token.kept
    return tokens.point_of(terms, token.secret), value


def _inquiry(book: Book, token: Token) -> Inquiry:
    return Inquiry(
        ExpectedByBook(book, 0),
        token,
        Tally("", lambda _: None, None),
        None,
        lambda _: None,
        joint=True,
    )


class _Asker:
    def __init__(
        self,
        book: Book,
        location: Location,
        line: Channel | ShellHost,
        observer: Observer,
        reach: Reach,
    ) -> None:
        self.asked = 0
        self.answers: dict[bytes, bytes] = {}
        self._book, self._location, self._line = book, location, line
        self._observer, self._reach = observer, reach

    def gather(self, total: int) -> bool:
        """False if the host will not answer at all."""
        jobs = _AT_ONCE if isinstance(self._line, Channel) else 1
        refusals = 0
        while len(self.answers) < total and refusals < _MOST_REFUSALS:
            numbers = range(total - len(self.answers))
            with closing(
                in_order(self._ask, numbers, jobs, base.Meter(), 2, self._reach.cancel)
            ) as got:
                for _, pairs in got:
                    self.asked, refusals = self.asked + 1, 0 if pairs else refusals + 1
                    self.answers |= pairs
                    done = len(self.answers) * ELEMENT
                    self._observer.advanced(self._location.given, done, total * ELEMENT)
        return len(self.answers) >= total

    def _ask(self, _: int) -> dict[bytes, bytes]:
        terms = self._book.head.terms
        secret = tokens.draw_secret(terms)
        inquiry = _inquiry(self._book, Token(secret, b""))
        try:
            answer = inquiry.whole(self._line) if isinstance(self._line, Channel) else None
            answer = answer or inquiry.by_name(self._line)
        except Refused:
            return {}
        return {} if inquiry.faulty else {tokens.point_of(terms, secret): answer}


def _decode(
    k: int, asker: _Asker, is_true: Callable[[bytes], bool], on_estimate: Callable[[str], None]
) -> bytes | None:
    """How often the host is right is not known, so ever lower rates are tried."""
    for rate in RATES:
        try:
            plan = recovery.plan(k, rate)
        except UsageError:
            return None  # past the work limit
        if rate < 1:
            on_estimate(
                f"If it is right {rate:.0%} of the time: {plan.challenges:,} challenges, "
                f"and about {max(plan.seconds, 0.1):.1f} s of {plan.method} decoding."
            )
        if not asker.gather(plan.challenges):
            return None
        points, answers = zip(*list(asker.answers.items())[: plan.challenges], strict=True)
        for message in filter(is_true, recovery.candidates(k, points, answers, plan.agreement)):
            return message
    return None


def _write(
    book: Book, message: bytes, target: Location, overwrite: bool, observer: Observer, reach: Reach
) -> GetResult:
    entries = list(book.pages.entries())
    now = time.time_ns()
    at = 0
    with (
        copies.opened(reach, [(target, 0)], book.head.file, write=True) as (home,),
        home.writing(HabeasError) as storage,
    ):
        blocked: list[Entry] = []
        for entry in entries:
            item = copies.item(entry, _LABEL, replace=overwrite)._replace(mtime=now)
            data = message[at : at + entry.size]
            if entry.is_file:
                at += message_elements(entry.size) * ELEMENT
            if entry.path.startswith(tuple(e.path for e in blocked if e.is_folder)):
                blocked.append(entry)
                continue
            if entry.is_file:
                storage.write([base.Part(item.draft, 0, data, len(data), entry.mode & 0o777, now)])
                storage.sync()
            if misfits.publish_checked(storage, [item]):
                if item.draft:
                    storage.remove([item.draft])
                blocked.append(entry)
        storage.sync()
    for entry in blocked:
        observer.found(
            Finding("extra", target.given, entry.path.rstrip(b"/"), (), misfits.TAKEN.why)
        )
    return _result(observer, [e for e in entries if e.is_file and e not in blocked], len(blocked))


def _result(
    observer: Observer, restored: Sequence[Entry] = (), blocked: int = 0, lost: int = 0
) -> GetResult:
    return GetResult(
        files_restored=len(restored),
        bytes_restored=sum(entry.size for entry in restored),
        files_present=0,
        files_lost=lost,
        files_in_the_way=blocked,
        warnings=(),
        findings=observer.findings,
    )
