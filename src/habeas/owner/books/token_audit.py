"""Auditing with a book: one token, put to all hosts at once."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property

from habeas.errors import HostError, UsageError
from habeas.field import ELEMENT
from habeas.owner import places
from habeas.owner.auditing.recorder import Recorder
from habeas.owner.auditing.tally import Tally
from habeas.owner.books import tokens
from habeas.owner.books.inquiry import Inquiry, Part
from habeas.owner.observer import Observer, at_once
from habeas.owner.patterns import chosen
from habeas.owner.results import AuditResult, LocationResult, Wanted, worst
from habeas.receipts.book import Book, Token
from habeas.schemes.fingerprints import split
from habeas.text import count
from habeas.transport.channel import Channel
from habeas.transport.connect import Reach
from habeas.transport.location import Location
from habeas.transport.openssl import ShellHost
from habeas.transport.ssh import SshLink

FEW_TOKENS = 5


@dataclass
class _Host:
    location: Location
    part: Part
    tally: Tally
    wanted: Wanted
    line: Channel | ShellHost | None = None
    answer: bytes | None = None
    faulty: bool = False

    @cached_property
    def totals(self) -> tuple[int, int]:
        """The files that it is asked for, and their bytes."""
        files = size = 0
        for entry in self.part.entries():
            if entry.is_file and (self.wanted is None or self.wanted(entry.path)):
                files, size = files + 1, size + self.part.size(entry)
        return files, size


def audit_book(
    book: Book, locations: places.Locations, only: Iterable[str], observer: Observer, reach: Reach
) -> AuditResult:
    terms, targets = book.head.terms, places.hosts(book, locations)
    patterns = chosen(book, only)
    wanted = patterns.match if patterns else None
    if wanted and not terms.per_file:
        raise UsageError("a token covers all files at once; --only needs a --per-file book")
    if terms.scheme != "each" and len(targets) < terms.layout.hosts:
        raise UsageError(f"the {terms.scheme} scheme asks all hosts at once; name none, or all")
    if not book.tokens_left:
        raise book.exhausted()
    hosts = [
        _Host(location, Part(book, number), Tally(location.given, observer.found, wanted), wanted)
        for location, number in targets
    ]
    unnamed = False
    with ExitStack() as stack:
        at_once(lambda host: _reach(host, reach, stack), hosts, reach.cancel)
        if any(host.line for host in hosts):
            (token,) = book.spend()
            at_once(lambda host: _ask(host, token, observer), hosts, reach.cancel)
            unnamed = not terms.per_file and _judge(book, token, hosts)
    results = tuple(_result(host) for host in hosts)
    for host, result in zip(hosts, results, strict=True):
        Recorder(book.vault, host.location, host.part.host).save(result, reached=bool(host.line))
    return AuditResult(
        verdict="failed" if unnamed else worst(result.verdict for result in results),
        locations=results,
        findings=observer.findings,
        warnings=tuple(_warnings(book, hosts, unnamed)),
        seal_complete=book.head.complete,
        tokens_left=book.tokens_left,
    )


def line_to(book: Book, location: Location, reach: Reach, stack: ExitStack) -> Channel | ShellHost:
    """Makes sure that the host can answer, before a token is at stake."""
    head = book.head
    if head.terms.openssl and location.host and not location.scheme:
        link = SshLink(location, "sh", reach.ssh)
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
    try:
        host.line = line_to(host.part.book, host.location, reach, stack)
    except HostError as error:
        host.tally.report("unreachable", None, detail=str(error))


def _ask(host: _Host, token: Token, observer: Observer) -> None:
    if not host.line:
        return
    per_file, wanted = host.part.book.head.terms.per_file, host.wanted
    files, size = host.totals

    def advanced(done: int) -> None:
        observer.advanced(host.location.given, done, size)

    inquiry = Inquiry(host.part, token, host.tally, wanted, advanced)
    answer = None
    try:
        if isinstance(host.line, Channel) and wanted is None:
            answer = inquiry.whole(host.line)
        if answer is None or (per_file and answer != inquiry.expected()):
            # The same token once more, by name: the host has seen its point already.
            host.answer = inquiry.by_name(host.line)
            if per_file and answer is not None and not inquiry.faulty:
                host.tally.report(
                    "transient", None, detail="a wrong answer was right when asked again"
                )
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
    terms, scheme = book.head.terms, tokens.Schemes(book).of(token)
    point, kept = tokens.point_of(terms, token.secret), split(token.kept, terms.values)
    unnamed = False
    # Plain copies are each judged alone; the hosts of a spread together.
    for group in [[host] for host in hosts] if terms.layout.hosts == 1 else [hosts]:
        answers: list[bytes | None] = [None] * terms.layout.hosts
        for host in group:
            # One that admits a fault counts among the cheaters, whatever it answered.
            answers[host.part.host] = os.urandom(ELEMENT) if host.faulty else host.answer
        judgement = scheme.judge(point, kept, answers)
        unnamed |= judgement.unnamed
        for host in group:
            if host.part.host in judgement.right:
                host.tally.files_proven, host.tally.bytes_proven = host.totals
            elif host.part.host in judgement.wrong and not host.faulty:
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
    terms, silent = book.head.terms, sum(not host.line for host in hosts)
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
