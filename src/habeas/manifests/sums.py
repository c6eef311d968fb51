"""The output of md5sum and its kin, in GNU and BSD form."""

import os
import re
from collections.abc import Iterable, Iterator

from habeas.manifests.lines import Line, fault, quote
from habeas.manifests.listed import DIGITS, KNOWN, Listed, digest, spellings

_GNU = re.compile(rb"([0-9a-fA-F]{8,})[ \t][ *]?(.+)")
_BSD = re.compile(rb"([A-Za-z][\w/-]{1,20}) ?\((.+)\) ?= ?([^\s()]+)\s*")
_ESCAPE = re.compile(rb"\\(.?)")
_ESCAPED = {b"\\": b"\\", b"n": b"\n", b"r": b"\r"}
_BY_DIGITS = {digits: algorithm for algorithm, digits in DIGITS.items()}
# These have digests as long as SHA-2's. Taken for it, they would accuse every file.
_LOOKALIKE = re.compile(r"(?:^|[._-])(b[23]sums?|blake[23][bs]?|sha3[_-]\d+)|\.(b[23])$", re.I)


def read(lines: Iterable[Line], name: str) -> Iterator[Listed]:
    lookalike = _LOOKALIKE.search(os.path.basename(name))
    for number, line in lines:
        line = line.lstrip()
        if line.startswith((b"#", b";")):
            continue
        escaped = line.startswith(b"\\")
        if match := _GNU.fullmatch(line, escaped):
            value, path = match.groups()
            algorithm = _BY_DIGITS.get(len(value), "")
            if lookalike or not algorithm:
                what = "going by the file's name" if algorithm else f"with {len(value)} hex digits"
                raise fault(name, number, f"{what}, the checksum is not {KNOWN}; use one of those")
        elif match := _BSD.fullmatch(line, escaped):
            tag, path, value = match.groups()
            algorithm = tag.decode().lower().replace("sha2-", "sha").replace("sha-", "sha")
            if algorithm not in DIGITS:
                raise fault(name, number, f"{quote(tag)} is not {KNOWN}; use one of those")
        else:
            cause = "is neither 'CHECKSUM  PATH' nor 'SHA256 (PATH) = CHECKSUM'; mend or remove it"
            raise fault(name, number, f"{quote(line)} {cause}")
        if escaped:
            path = _unescape(path, name, number)
        digests = (digest(algorithm, value, name, number),)
        yield Listed(name, number, spellings(path), digests, certain=escaped)


def _unescape(path: bytes, name: str, number: int) -> bytes:
    try:
        return _ESCAPE.sub(lambda match: _ESCAPED[match[1]], path)
    except KeyError:
        cause = "a line that starts with a backslash may hold only \\\\, \\n and \\r; mend it"
        raise fault(name, number, cause) from None
