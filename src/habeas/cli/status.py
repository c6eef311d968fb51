"""habeas status"""

import os
import sys
import time
from dataclasses import asdict
from math import inf
from typing import Any

import click

from habeas import LocationStatus, Status, exits, status
from habeas.cli import advice, findings, options, protection, terminal
from habeas.cli.output import Output, fields_of, path_fields
from habeas.errors import HabeasError
from habeas.owner.reporting.words import (
    WORST_FIRST,
    Health,
    describe,
    facts,
    health,
    overall,
    settings,
)
from habeas.text import count, show, show_size


@click.command("status", short_help="Show what is sealed, what is proven, and what is wrong.")
@click.argument(
    "paths", metavar="RECEIPT|BOOK|PUBLIC...", nargs=-1, required=True, type=options.PATH
)
@click.option("--html", type=options.PATH, metavar="FILE", help="Also write a self-contained page.")
@options.show_all
@options.wait
@options.common
def command(output: Output, paths: tuple[str, ...], html: str | None) -> int:
    """Show what RECEIPT or BOOK holds, and what audits have found at each location.

    No host is asked, and the exit status is 0 whatever was found. With --quiet, it prints only
    if there are open findings. Several files get a line each, the worst first.
    """
    if len(paths) == 1:
        _in_full(output, paths[0], status(paths[0], html=html))
        return exits.DONE
    if html:
        raise click.UsageError("--html is for one file", click.get_current_context())
    return _in_lines(output, paths)


def _in_lines(output: Output, paths: tuple[str, ...]) -> int:
    """A file that cannot be read is the worst, and does not hide the others."""
    now, failures = time.time_ns(), 0
    rows: list[tuple[Health, str, str, dict[str, Any]]] = []
    for path in paths:
        try:
            known = status(path)
        except HabeasError as error:
            rows.insert(failures, ("bad", path, str(error), {"error": str(error)}))
            failures += 1
            continue
        state, words = overall(known, now)
        words += f"; {count(known.files, 'file')}, {show_size(known.size)}"
        rows.append((state, path, words + ("; --delete" if known.deletes else ""), _summary(known)))
    rows.sort(key=lambda row: WORST_FIRST.index(row[0]))
    if rows[0][0] == "bad":
        output.release()
    width = max(len(show(path)) for path in paths)
    for state, path, words, fields in rows:
        output.emit("status", **path_fields(os.fsencode(path), "file"), health=state, **fields)
        output.row(f"{show(path):<{width}}  {terminal.coloured(words, state, sys.stdout)}")
    output.emit("summary", health=rows[0][0])
    return exits.OWNER_FAULT if failures else exits.DONE


def _in_full(output: Output, path: str, known: Status) -> None:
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
            output.say(f"It is out of date for {count(published.files_outdated, 'file')}.")
            output.advise(advice.for_outdated(path))
    if known.undo_files:
        size = show_size(sum(file.size for file in known.undo_files))
        files = count(len(known.undo_files), "undo file")
        output.say(f"\n{files}, {size}; delete those that you no longer need:")
    for file in known.undo_files:
        output.emit("undo", undo_file=file.path, undo_bytes=file.size)
        output.say(f"  {show(file.path)} ({show_size(file.size)})")
    output.emit("summary", **_summary(known))


def _summary(known: Status) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "kind": known.kind,
        "files": known.files,
        "bytes_sealed": known.size,
        "seal_complete": known.complete,
        "open_findings": sum(at.open_findings for at in known.locations),
    }
    if known.tokens_left is not None:
        fields["tokens_left"] = known.tokens_left
    if known.source:
        fields |= path_fields(os.fsencode(known.source), "source")
    if known.keep:
        fields["keep"] = "forever" if known.keep == inf else known.keep
    remembered = fields_of(known, "deletes exclude exclude_from options repository")
    return fields | {name: value for name, value in remembered.items() if value}


def _fields(at: LocationStatus, kind: str) -> dict[str, Any]:
    """Times are in seconds since 1970."""
    last = at.runs[-1] if at.runs else None
    times = {"last_audit": last.time if last else None, "unreachable_since": at.unreachable_since}
    fields: dict[str, Any] = {"location": at.location, "last_verdict": last and last.verdict}
    if at.removable:
        fields["removable"] = True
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
