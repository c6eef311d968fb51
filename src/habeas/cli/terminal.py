"""What only a terminal gets: colour, and lines that break between words."""

import os
import re
from typing import Literal, TextIO

Colour = Literal["good", "open", "bad"]

_CODES = {"good": "1;32", "open": "1;33", "bad": "1;31"}
_WORD = re.compile(r" *(?:`[^`]*`|[^ ])+")  # a command between backticks counts as one


def coloured(text: str, colour: Colour, stream: TextIO | None) -> str:
    if not _is_terminal(stream) or os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return text
    return f"\x1b[{_CODES[colour]}m{text}\x1b[0m"


def wrapped(text: str, stream: TextIO | None, indent: int = 0) -> str:
    """`indent` is for the lines after the first."""
    width = os.get_terminal_size(stream.fileno()).columns if stream and _is_terminal(stream) else 0
    if width < 2 * indent + 20:
        return text
    lines = []
    for paragraph in text.split("\n"):
        line = ""
        for word in _WORD.findall(paragraph):
            if line.strip() and len(line) + len(word) > width:
                lines.append(line)
                line = " " * indent
                word = word.lstrip(" ")
            line += word
        lines.append(line)
    return "\n".join(lines)


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()
