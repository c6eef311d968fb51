"""habeas status"""

import sys
import time
from dataclasses import asdict
from math import inf
from typing import Any

import click

from habeas import LocationStatus, status
from habeas.cli import findings, options, protection, terminal
from habeas.cli.output import Output
from habeas.cli.page import MARK, page
from habeas.cli.report_files import check_replaceable, write_atomically
from habeas.cli.status_words import describe, facts, health, settings
from habeas.text import count, pasteable, show, show_size


@click.command("status", short_help="Show what is sealed, what is proven, and what is wrong.")
@click.argument("path", metavar="RECEIPT|BOOK|PUBLIC", type=options.PATH)
@click.option("--html", type=options.PATH, metavar="FILE", help="Also write a self-contained page.")
@options.show_all
@options.common
def command(output: Output, path: str, html: str | None) -> None:
    """Show what RECEIPT or BOOK holds, and what audits have found at each location.

    No host is asked, and the exit status is 0 whatever was found. With --quiet, it prints only
    if there are open findings.
    """
    if html:
        check_replaceable(html, MARK)
    known = status(path)
    now = time.time_ns()
    if any(health(at, known, now)[0] == "bad" for at in known.locations):
        output.release()
    output.say(f"{show(path)}: {describe(known)}")
    for line in settings(known):
        output.say(line)
    if known.only_on_hosts:
        output.emit("only_on_hosts", **asdict(known.only_on_hosts))
    for at in known.locations:
        output.emit("location", **_fields(at, known.kind))
        colour, words = health(at, known, now)
        output.row(f"\n{show(at.location)}: {terminal.coloured(words, colour, sys.stdout)}")
        for name, value in facts(at, known, now):
            output.row(f"  {name:<18}{value}")
        for finding in at.findings:
            findings.emit(output, finding)
        groups = at.groups if output.everything else at.groups[: findings.SHOWN]
        findings.print_groups(
            output, groups, max(at.open_findings - sum(g.files for g in groups), 0)
        )
    if known.escrow is not None:
        from habeas.cli import escrow

        output.row("")
        escrow.describe(output, known.escrow)
    if known.protection:
        output.row("")
        protection.describe(output, known.protection, path)
    if published := known.published:
        output.emit("published", **asdict(published))
        output.row(f"\nFingerprint of {show(published.public_file)}: {published.fingerprint}")
        if published.files_outdated:
            files = count(published.files_outdated, "file")
            output.advise(f"It is out of date for {files}:", pasteable("publish", path))
    if known.undo_files:
        size = show_size(sum(file.size for file in known.undo_files))
        files = count(len(known.undo_files), "undo file")
        output.say(f"\n{files}, {size}; delete those that you no longer need:")
    for file in known.undo_files:
        output.emit("undo", undo_file=file.path, undo_bytes=file.size)
        output.say(f"  {show(file.path)} ({show_size(file.size)})")
    if html:
        write_atomically(html, page(path, known, now))
    tokens = {} if known.tokens_left is None else {"tokens_left": known.tokens_left}
    output.emit(
        "summary",
        kind=known.kind,
        files=known.files,
        bytes_sealed=known.size,
        seal_complete=known.complete,
        open_findings=sum(at.open_findings for at in known.locations),
        **tokens,
        **({"deletes": True} if known.deletes else {}),
        **({"keep": "forever" if known.keep == inf else known.keep} if known.keep else {}),
    )


def _fields(at: LocationStatus, kind: str) -> dict[str, Any]:
    """Times are in seconds since 1970."""
    last = at.runs[-1] if at.runs else None
    times = {"last_audit": last.time if last else None, "unreachable_since": at.unreachable_since}
    fields: dict[str, Any] = {"location": at.location, "last_verdict": last and last.verdict}
    if at.kept:
        fields |= {"files_kept": at.kept.files, "bytes_kept": at.kept.size}
        times["next_expiry"] = at.kept.next_expiry
    if kind != "book":
        times["oldest_proof"] = at.oldest_proof
        counts = {"bytes_proven": at.bytes_in("proven"), "bytes_never_proven": at.bytes_in("never")}
        return fields | counts | {"open_findings": at.open_findings} | _seconds(times)
    return fields | {"open_findings": at.open_findings} | _seconds(times)


def _seconds(times: dict[str, int | None]) -> dict[str, float | None]:
    return {name: None if value is None else value / 1e9 for name, value in times.items()}
