"""A status as one HTML page that loads nothing and runs nothing."""

import html
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from importlib.resources import files
from itertools import accumulate

from habeas.owner.reporting.statuses import Cell, LocationStatus, Status
from habeas.owner.reporting.words import OUTCOMES, cover, describe, facts, health, outlook
from habeas.owner.summarizing.groups import Group
from habeas.text import count, show, show_size, show_time

MARK = '<meta name="generator" content="habeas'
_SQUARES = 240
_DAY = 86400 * 10**9
# From best to worst. A square shows the worst of what it covers, so small damage is not lost.
_SHADES = {
    "week": "Proven within 7 days",
    "month": "Within 30 days",
    "older": "Longer ago",
    "never": "Never proven",
    "harm": "Damaged or missing",
}
_HEADLINES = {"bad": "Action needed", "open": "Not all is proven", "good": "All is proven"}


def page(path: str, known: Status, now: int) -> str:
    name = _text(os.path.basename(path))
    healths = [health(at, known, now)[0] for at in known.locations]
    if not healths or not known.complete:
        healths.append("open")
    overall = min(healths, key=list(_HEADLINES).index)
    style = files(__package__).joinpath("page.css").read_text()
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8">
{MARK}">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Audit status of {name}</title>
<style>{style}</style>
<main>
<header><p class="small">Audit status, {show_time(now)}</p>
<h1>{name} <span class="badge {overall}">{_HEADLINES[overall]}</span></h1>
<p>This is {html.escape(describe(known))}</p>{_protection(known)}</header>
{"".join(_section(at, known, now) for at in known.locations) or "<p>It has no location yet.</p>"}
<footer class="small">A proof shows that the host could read the data at that time. It does not show
where the data lies, that two hosts keep separate copies, or that a backup restores.</footer>
</main></html>
"""


def _text(name: str | bytes) -> str:
    return html.escape(show(name))


def _protection(known: Status) -> str:
    if known.protection is None:
        return ""
    sentences = [cover(known.protection), *map(outlook, known.protection.damage)]
    return f"<p>{html.escape(' '.join(sentences))}</p>"


def _section(at: LocationStatus, known: Status, now: int) -> str:
    state, words = health(at, known, now)
    rows = "".join(
        f"<dt>{name}</dt><dd>{html.escape(value)}</dd>" for name, value in facts(at, known, now)
    )
    return (
        f'<section><h2>{_text(at.location)} <span class="badge {state}">{words}</span></h2>'
        f"<dl>{rows}</dl>{_map(at.cells, now)}{_findings(at)}{_history(at)}</section>\n"
    )


def _shade(cell: Cell, now: int) -> str:
    if cell.state != "proven":
        return "never" if cell.state == "never" else "harm"
    age = now - cell.time
    return "week" if age <= 7 * _DAY else "month" if age <= 30 * _DAY else "older"


def _map(cells: tuple[Cell, ...], now: int) -> str:
    if not cells:
        return ""
    ends = list(accumulate(max(cell.size, 1) * _SQUARES for cell in cells))
    step, squares = ends[-1] // _SQUARES, []
    for start in range(0, ends[-1], step):
        covered = cells[bisect_right(ends, start) : bisect_left(ends, start + step) + 1]
        shade = max((_shade(cell, now) for cell in covered), key=list(_SHADES).index)
        squares.append(f'<i class="{shade}" title="{_SHADES[shade]}"></i>')
    legend = "".join(f'<span><i class="{key}"></i>{words}</span>' for key, words in _SHADES.items())
    return (
        f'<h3>Coverage</h3><div class="map" role="img" aria-label="Coverage map">{"".join(squares)}'
        f'</div><p class="legend small">{legend}</p><p class="small">Each square is about '
        f"{show_size(step / _SQUARES)}, in the order of the file names, "
        "and shows its worst part.</p>"
    )


def _table(heads: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{''.join(f'<th>{head}</th>' for head in heads)}</tr>{body}</table>"


def _findings(at: LocationStatus) -> str:
    if not at.findings:
        return ""
    rows = [
        (
            group.kind,
            f"<code>{_text(group.path or b'./')}</code>",
            _extent(group),
            html.escape(group.first.detail.removeprefix("found ")),
        )
        for group in at.groups
    ]
    more = max(at.open_findings - sum(group.files for group in at.groups), 0)
    rest = f'<p class="small">And {more:,} more.</p>' if more else ""
    return f"<h3>Open findings</h3>{_table(('Finding', 'File', 'Bytes', 'Found'), rows)}{rest}"


def _extent(group: Group) -> str:
    if group.files > 1:
        return f"all of its {count(group.files, 'file')}"
    return ", ".join(f"{start:,} to {end:,}" for start, end in group.first.ranges) or "all"


def _history(at: LocationStatus) -> str:
    if not at.runs:
        return ""
    rows = [
        (
            show_time(run.time),
            '<span class="badge {}">{}</span>'.format(*OUTCOMES[run.verdict]),
            show_size(run.bytes_proven),
        )
        for run in reversed(at.runs)
    ]
    heads = ("Audit", "Result", "Proven in it")
    earlier = f"<details><summary>Earlier audits</summary>{_table(heads, rows[8:])}</details>"
    return f"<h3>History</h3>{_table(heads, rows[:8])}{earlier if rows[8:] else ''}"
