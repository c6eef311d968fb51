"""Remark 1: decoding a host's answers at fresh points, none of which can be checked alone."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from msgspec import structs

from habeas import field
from habeas.entries import Entry
from habeas.errors import HabeasError, HostError, UsageError
from habeas.field import ELEMENT
from habeas.owner import sites
from habeas.owner.auditing.tally import Tally
from habeas.owner.books import tokens
from habeas.owner.books.inquiry import Inquiry
from habeas.owner.books.token_audit import line_to
from habeas.owner.books.tokens import ExpectedByBook
from habeas.owner.getting.restoring import destination_for
from habeas.owner.getting.tree_writer import GetResult
from habeas.owner.observer import Observer
from habeas.owner.patterns import chosen
from habeas.owner.results import Finding
from habeas.owner.session import Session
from habeas.owner.writing.misfits import TAKEN
from habeas.owner.writing.writer import Ready, Writer
from habeas.receipts.book import Book, Token
from habeas.schemes.fingerprints import message_elements
from habeas.storage.base import Meter, Part
from habeas.text import show, show_size
from habeas.theory import recovery
from habeas.transport.channel import Channel, Refused
from habeas.transport.location import Location
from habeas.transport.openssl import ShellHost

MAX_SIZE = 256 * 1024  # of the message: the data, and 16 to 31 bytes for each file
RATES = (1.0, 0.8, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.07, 0.05)
_MOST_REFUSALS = 500  # in a row
_AT_ONCE = 8
_LABEL = b"extr"


def extract_book(
    session: Session,
    book: Book,
    destination: sites.PathLike,
    sources: sites.Locations,
    overwrite: bool,
    on_estimate: Callable[[str], None],
) -> tuple[GetResult, int]:
    """Returns how many challenges it took, too. No token is spent: none of their points is sent."""
    terms, observer, reach = book.head.terms, session.observer, session.reach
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
    location, _ = sites.to_use(book, sources)[0]
    point, value = _judge(book)
    on_estimate(
        f"This takes at least {k:,} challenges, "
        f"and the host reads {show_size(book.pages.size)} for each."
    )
    with ExitStack() as stack:
        try:
            asker = _Asker(session, book, location, line_to(book, location, reach, stack))
        except HostError as error:
            raise HostError(f"cannot reach {show(location.given)}: {error}") from None
        message = _decode(k, asker, lambda found: field.horner(point, found) == value, on_estimate)
    if message is None:
        detail = "it is right too seldom for the data to be decoded"
        observer.found(Finding("wrong-answer", location.given, detail=detail))
        return _result(observer, lost=book.pages.files), asker.asked
    return _write(session, book, message, target, overwrite), asker.asked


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
        self, session: Session, book: Book, location: Location, line: Channel | ShellHost
    ) -> None:
        self.asked = 0
        self.answers: dict[bytes, bytes] = {}
        self._book, self._location, self._line = book, location, line
        self._session = session

    def gather(self, total: int) -> bool:
        """False if the host will not answer at all."""
        jobs = _AT_ONCE if isinstance(self._line, Channel) else 1
        refusals = 0
        while len(self.answers) < total and refusals < _MOST_REFUSALS:
            numbers = range(total - len(self.answers))
            with self._session.in_order(self._ask, numbers, jobs, Meter()) as got:
                for _, pairs in got:
                    self.asked, refusals = self.asked + 1, 0 if pairs else refusals + 1
                    self.answers |= pairs
                    done = len(self.answers) * ELEMENT
                    self._session.observer.advanced(self._location.given, done, total * ELEMENT)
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
    session: Session, book: Book, message: bytes, target: Location, overwrite: bool
) -> GetResult:
    now = time.time_ns()
    entries = [structs.replace(entry, mtime=now) for entry in book.pages.entries()]
    blocked: list[Entry] = []
    at = 0
    with (
        session.locations([target], book.head.file, write=True) as (home,),
        home.writing(HabeasError),
    ):
        writer = session.writer_at(home, _LABEL)
        for entry in entries:
            data = message[at : at + entry.size]
            if entry.is_file:
                at += message_elements(entry.size) * ELEMENT
            is_cut_off = entry.path.startswith(tuple(e.path for e in blocked if e.is_folder))
            if is_cut_off or not _write_one(writer, entry, data, overwrite):
                blocked.append(entry)
        writer.sync()
    for entry in blocked:
        session.observer.found(
            Finding("extra", target.given, entry.path.rstrip(b"/"), (), TAKEN.why)
        )
    restored = [entry for entry in entries if entry.is_file and entry not in blocked]
    return _result(session.observer, restored, len(blocked))


def _write_one(writer: Writer, entry: Entry, data: bytes, overwrite: bool) -> bool:
    if entry.is_folder:
        return not writer.make_folders([entry])
    if entry.is_file:
        writer.write_all(
            [Part(writer.draft(entry.path), 0, data, len(data), entry.mode & 0o777, entry.mtime)]
        )
    failed = writer.place([Ready(entry, overwrite)])
    writer.discard(failed)
    return not failed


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
