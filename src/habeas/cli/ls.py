"""habeas ls"""

import time
from typing import Any

import click

from habeas import Sealed, ls
from habeas.cli import options
from habeas.cli.output import Output, path_fields
from habeas.text import count, show, show_size


@click.command("ls", short_help="List what is sealed.")
@click.argument("receipt", metavar="RECEIPT|BOOK|PUBLIC", type=options.PATH)
@click.argument("patterns", metavar="[PATTERN]...", nargs=-1)
@options.common
def command(output: Output, receipt: str, patterns: tuple[str, ...]) -> None:
    """List the files and links in RECEIPT or BOOK, or those that match. No host is asked."""

    def on_entry(entry: Sealed) -> None:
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

    result = ls(receipt, patterns, on_entry=on_entry)
    output.say(f"{count(result.files, 'file')}, {show_size(result.size)}.")
    output.emit("summary", files=result.files, bytes_sealed=result.size)
