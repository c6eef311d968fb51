"""Auditing with a book: one token, put to all hosts at once."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast, get_args

from habeas.errors import HostError, UsageError
from habeas.field import ELEMENT
from habeas.owner import sites
from habeas.owner.auditing.tally import Tally
from habeas.owner.books import tokens
from habeas.owner.books.inquiry import Inquiry
from habeas.owner.books.rsync_inquiry import RsyncInquiry, try_out
from habeas.owner.books.tokens import ExpectedByBook
from habeas.owner.findings_log import FindingsLog
from habeas.owner.observer import Observer
from habeas.owner.patterns import chosen
from habeas.owner.proving.stretches import parts
from habeas.owner.results import AuditResult, Finding, LocationResult, Wanted, worst
from habeas.owner.session import Session
from habeas.receipts.book import Book, Token
from habeas.receipts.coverage import State
from habeas.schemes.fingerprints import split
from habeas.text import count
from habeas.transport.channel import Channel
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.transport.openssl import ShellHost
from habeas.transport.rsync.sums import RsyncHost
from habeas.transport.ssh import SshLink

FEW_TOKENS = 5


@dataclass
class _Host:
    location: Location
    expected: ExpectedByBook
    tally: Tally
    wanted: Wanted
    log: FindingsLog
    line: Channel | ShellHost | RsyncHost | None = None
    answer: bytes | None = None
    faulty: bool = False

    @cached_property
    def totals(self) -> tuple[int, int]:
        """The files that it is asked for, and their bytes."""
        files = size = 0
        for entry in self.expected.entries():
            if entry.is_file and (self.wanted is None or self.wanted(entry.path)):
                files += 1
                size += self.expected.size(entry)
        return files, size


def audit_book(
    session: Session, book: Book, locations: sites.Locations, only: Iterable[str]
) -> AuditResult:
    observer, reach = session.observer, session.reach
    terms = book.head.terms
    targets = sites.to_use(book, locations)
    patterns = chosen(book, only)
    wanted = patterns.match if patterns else None
    if wanted and not terms.per_file:
        raise UsageError("a token covers all files at once; --only needs a --per-file book")
    if terms.scheme != "each" and len(targets) < terms.layout.hosts:
        raise UsageError(f"the {terms.scheme} scheme asks all hosts at once; name none, or all")
    if not book.tokens_left:
        raise book.exhausted()
    hosts = [_host(book, location, number, wanted, observer) for location, number in targets]
    unnamed = False
    with ExitStack() as stack:
        for host in hosts:
            stack.callback(host.log.save)  # an interrupted audit keeps its findings
        session.at_once(lambda host: _reach(host, reach, stack), hosts)
        if any(host.line for host in hosts):
            (token,) = book.spend()
            session.at_once(lambda host: _ask(host, token, observer), hosts)
            unnamed = not terms.per_file and _judge(book, token, hosts)
    results = tuple(_result(host) for host in hosts)
    for host, result in zip(hosts, results, strict=True):
        _record(host, result)
    alerts = sites.own_source_alerts(book, [host.location for host in hosts])
    return AuditResult(
        verdict="failed" if unnamed else worst(result.verdict for result in results),
        locations=results,
        findings=observer.findings,
        warnings=(*_warnings(book, hosts, unnamed), *alerts),
        alerts=alerts,
        pieces=terms.layout.is_spread,
        part_only=wanted is not None,
        seal_complete=book.head.complete,
        tokens_left=book.tokens_left,
    )


def _host(book: Book, location: Location, number: int, wanted: Wanted, observer: Observer) -> _Host:
    log = FindingsLog(book, location, number)

    def found(finding: Finding) -> None:
        if finding.path and finding.kind in get_args(State):
            path = finding.path if book.pages.find(finding.path) else finding.path + b"/"
            log.mark_file(path, cast(State, finding.kind))
            log.save_if_due()
        observer.found(finding)

    return _Host(
        location, ExpectedByBook(book, number), Tally(location.given, found, wanted), wanted, log
    )


def _record(host: _Host, result: LocationResult) -> None:
    """A finding goes only when a token has passed for that very file."""
    log, wanted = host.log, host.wanted
    answered = host.expected.book.head.terms.per_file and host.answer is not None
    stands = False
    for start, end, mark in log.coverage().stretches():
        if not mark.is_harm or log.is_own(mark):
            continue
        paths = [entry.path for entry, _, _ in parts(host.expected, start, end)]
        if wanted and not all(map(wanted, paths)):
            stands = True
        elif answered or result.verdict == "proven":
            log.mark(start, end, "proven")
    # A pass for other files is not the book's last word.
    log.save(None if stands and result.verdict == "proven" else result, reached=bool(host.line))


def line_to(book: Book, location: Location, reach: Reach, stack: ExitStack) -> Channel | ShellHost:
    """Makes sure that the host can answer, before a token is at stake."""
    head = book.head
    if head.terms.openssl and location.host and not location.scheme:
        link = SshLink(reach.with_port(location), "sh", reach.ssh)
        shell = ShellHost(link, location.path, bool(head.file), reach.timeout, reach.cancel)
        stack.callback(shell.close)
        shell.check()
        return shell
    device = book.pages.size if head.filled == "device" else 0
    channel = replace(reach, device=device).connect(location, head.file)
    stack.callback(channel.close)
    if head.filled:
        channel.kindness = channel.kindness._replace(direct=True)
    channel.welcome()
    return channel


def _reach(host: _Host, reach: Reach, stack: ExitStack) -> None:
    head = host.expected.book.head
    try:
        if head.terms.rsync:
            try_out(line := RsyncHost(host.location, bool(head.file), reach), host.expected)
            host.line = line
            return
        host.line = line_to(host.expected.book, host.location, reach, stack)
        if isinstance(host.line, Channel):
            host.log.ledger.identify(host.line.welcome().place)
    except HostError as error:
        host.tally.report("unreachable", None, detail=str(error))


def _ask(host: _Host, token: Token, observer: Observer) -> None:
    if not host.line:
        return
    per_file, wanted = host.expected.book.head.terms.per_file, host.wanted
    files, size = host.totals

    def advanced(done: int) -> None:
        observer.advanced(host.location.given, done, size)

    if isinstance(host.line, RsyncHost):
        try:
            if RsyncInquiry(host.line, host.expected, token, host.tally, advanced).run(wanted):
                host.answer = b""  # each file had its own
        except HostError as error:
            host.tally.report("unreachable", None, detail=str(error))
        return
    inquiry = Inquiry(host.expected, token, host.tally, wanted, advanced)
    answer = None
    try:
        if isinstance(host.line, Channel) and wanted is None:
            answer = inquiry.whole(host.line)
        if answer is None or (per_file and answer != inquiry.right_answer()):
            # The same token once more, by name: the host has seen its point already.
            host.answer = inquiry.by_name(host.line)
            if per_file and answer is not None and not inquiry.faulty:
                # That was a second try at one point, so it may have been a second guess.
                host.answer, host.tally.files_proven, host.tally.bytes_proven = None, 0, 0
                detail = "a wrong answer was right when asked again; audit with a new token"
                host.tally.report("transient", None, detail=detail)
        else:
            host.answer = answer
            if per_file:
                host.tally.files_proven, host.tally.bytes_proven = files, size
        advanced(size)
    except HostError as error:
        if answer is not None:
            host.tally.report("wrong-answer", None, detail="its answer to the token was wrong")
        host.tally.report("unreachable", None, detail=str(error))
    host.faulty = inquiry.faulty


def _judge(book: Book, token: Token, hosts: list[_Host]) -> bool:
    """Gives each host its due. True if an answer was wrong and the scheme cannot say whose."""
    terms = book.head.terms
    scheme = tokens.Schemes(book).of(token)
    point = tokens.point_of(terms, token.secret)
    kept = split(token.kept, terms.values)
    unnamed = False
    # Plain copies are each judged alone; the hosts of a spread together.
    for group in [hosts] if terms.layout.is_spread else [[host] for host in hosts]:
        answers: list[bytes | None] = [None] * terms.layout.hosts
        for host in group:
            # One that admits a fault counts among the cheaters, whatever it answered.
            answers[host.expected.piece] = os.urandom(ELEMENT) if host.faulty else host.answer
        judgement = scheme.judge(point, kept, answers)
        unnamed |= judgement.unnamed
        for host in group:
            if host.expected.piece in judgement.right:
                host.tally.files_proven, host.tally.bytes_proven = host.totals
            elif host.expected.piece in judgement.wrong and not host.faulty:
                host.tally.report("wrong-answer", None, detail="its answer to the token was wrong")
            else:
                host.answer = None
    return unnamed


def _result(host: _Host) -> LocationResult:
    tally = host.tally
    files, size = host.totals
    verdict = tally.verdict(size)
    if verdict == "proven" and (host.answer is None or tally.files_proven != files):
        verdict = "unchecked"
    return LocationResult(
        location=host.location.given,
        verdict=verdict,
        files_proven=tally.files_proven,
        bytes_proven=tally.bytes_proven,
        bytes_sent=host.line.bytes_sent if host.line else 0,
        bytes_received=host.line.bytes_received if host.line else 0,
    )


def _warnings(book: Book, hosts: list[_Host], unnamed: bool) -> Iterable[str]:
    terms = book.head.terms
    silent = sum(not host.line for host in hosts)
    if unnamed and terms.scheme == "sum":
        yield "some answer was wrong, and the sum scheme cannot say whose; audit the receipt"
    elif unnamed:
        yield (
            f"more hosts cheated or were silent than this book can name ({terms.cheaters} and "
            f"{terms.silent}), so it accuses no one; audit the receipt"
        )
    elif silent and terms.scheme != "each" and silent > terms.silent:
        yield f"this book allows for {count(terms.silent, 'silent host')}, so it vouches for none"
    if not book.head.complete:
        yield "files were left out when this book was minted; it covers only part of its source"
    if (left := book.tokens_left) <= FEW_TOKENS:
        yield f"{book.vault.name} has {count(left, 'token')} left; add more with `habeas mint`"
