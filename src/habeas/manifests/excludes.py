"""A file of patterns, one a line."""

import os
import re
from collections.abc import Iterator

from habeas.manifests.lines import fault, is_utf8, lines, quote

_BACKSLASH = re.compile(rb"\\(.?)")
_ESCAPABLE = (b"\\", b"*", b"?", b"[", b"]", b"!", b"#", b" ")


def patterns(data: bytes, name: str) -> Iterator[tuple[int, str]]:
    """Each with its line number."""
    for number, line in lines(data, name):
        text = line.strip()
        if text.startswith(b"#"):
            continue
        if not is_utf8(text):
            cause = "is not UTF-8, and its code page is unknown; save the file as UTF-8"
            raise fault(name, number, f"{quote(text)} {cause}")
        if line.lstrip().startswith(text + b" ") and text.endswith(b"\\"):
            text += b" "
        yield number, os.fsdecode(_with_slashes(text, name, number))


def _with_slashes(text: bytes, name: str, number: int) -> bytes:
    """A backslash is an escape in .gitignore, and a separator on Windows."""
    following = _BACKSLASH.findall(text)
    if any(character not in _ESCAPABLE for character in following):
        text = text.replace(b"\\", b"/")
    elif b"*" in following or b"?" in following:
        cause = "may hold a separator or an escape; write / for the one, [*] or [?] for the other"
        raise fault(name, number, f"{quote(text)} {cause}")
    return b"!" + text[2:] if text.startswith(b"!./") else text
