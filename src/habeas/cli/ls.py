"""habeas ls"""

import time
from typing import Any

import click

from habeas import Kept, Sealed, ls
from habeas.cli import options
from habeas.cli.output import Output, path_fields
from habeas.text import count, show, show_second, show_size


@click.command("ls", short_help="List what is sealed.")
@click.argument("receipt", metavar="RECEIPT|BOOK|PUBLIC", type=options.PATH)
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@click.option("--kept", is_flag=True, help="List the versions that hosts keep aside instead.")
@options.wait
@options.common
def command(output: Output, receipt: str, patterns: tuple[str, ...], kept: bool) -> None:
    """List the files and links in RECEIPT or BOOK, or those that match. No host is asked."""

    def on_entry(entry: Sealed) -> None:
        if isinstance(entry, Kept):
            _print_kept(output, entry)
            return
        if output.as_json:
            fields: dict[str, Any] = {**path_fields(entry.path), "size": entry.size}
            if entry.target:
                fields |= path_fields(entry.target, "target")
            if entry.mtime:
                fields["mtime"] = entry.mtime / 1e9
            output.emit("entry", **fields)
            return
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(entry.mtime // 10**9))
        size, link = (
            ("link", f" -> {show(entry.target)}") if entry.target else (show_size(entry.size), "")
        )
        output.row(f"{size:>10}  {when + '  ' if entry.mtime else ''}{show(entry.path)}{link}")

    result = ls(receipt, patterns, kept=kept, on_entry=on_entry)
    output.say(f"{count(result.files, 'file')}, {show_size(result.size)}.")
    output.emit(
        "summary", files=result.files, **{"bytes_kept" if kept else "bytes_sealed": result.size}
    )


def _print_kept(output: Output, kept: Kept) -> None:
    output.emit(
        "kept",
        **path_fields(kept.path),
        **path_fields(kept.name, "name"),
        **(path_fields(kept.target, "target") if kept.target else {}),
        location=kept.location,
        size=kept.size,
        mtime=kept.mtime / 1e9,
        time=kept.time / 1e9,
        why=kept.why,
        expires=kept.expires and kept.expires / 1e9,
    )
    until = "dropped" if kept.expires is None else show_second(kept.expires)[:10]
    size = "link" if kept.target else show_size(kept.size)
    output.row(
        f"{size:>10}  {show_second(kept.time)}  {show(kept.location)}: {show(kept.path)} "
        f"({kept.why}; until {until})"
    )
