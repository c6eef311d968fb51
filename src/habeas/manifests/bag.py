"""The manifests of a BagIt bag (RFC 8493)."""

import codecs
import os
import re
from collections.abc import Iterator

from habeas.errors import HabeasError
from habeas.manifests.lines import fault, lines, quote
from habeas.manifests.listed import DIGITS, KNOWN, Listed, digest, spellings
from habeas.text import show

DECLARATION = "bagit.txt"
MANIFEST = re.compile(r"(tag)?manifest-([\w-]+)\.txt")
_ROW = re.compile(rb"(\S+)[ \t]+\*?([^ \t].*)")
_ALL_ESCAPES = re.compile(rb"%(0[ad]|25)", re.I)
_LINE_ESCAPES = re.compile(rb"%(0[ad])", re.I)
# Python has codecs by these names, but they are not character sets.
_NO_CHARSETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")


def algorithm_of(name: str) -> str | None:
    """From a manifest's file name, if it is one that can be computed."""
    match = MANIFEST.fullmatch(os.path.basename(name))
    algorithm = match[2].lower().replace("sha-", "sha") if match else None
    return algorithm if algorithm in DIGITS else None


def read(data: bytes, name: str, declaration: bytes) -> Iterator[Listed]:
    if not (algorithm := algorithm_of(name)):
        raise HabeasError(f"{show(name)} is not a bag's {KNOWN} manifest; add one of those")
    early, encoding = _declared(declaration, os.path.join(os.path.dirname(name), DECLARATION))
    # Before version 1.0 a percent sign stood for itself, and some writers still leave it so.
    escapes = (_LINE_ESCAPES, _ALL_ESCAPES) if early else (_ALL_ESCAPES, _LINE_ESCAPES)
    for number, line in lines(data, name, encoding):
        line = line.lstrip()
        if line.startswith(b"#"):
            continue
        if not (match := _ROW.fullmatch(line)):
            raise fault(name, number, f"{quote(line)} is not 'CHECKSUM PATH'; mend or remove it")
        value, path = match.groups()
        if path.startswith(b"/") or b".." in path.split(b"/"):
            raise fault(name, number, f"{quote(path)} leads out of the bag; mend or remove it")
        decoded = [escape.sub(_unescape, path) for escape in escapes if b"%" in path]
        digests = (digest(algorithm, value, name, number),)
        yield Listed(name, number, spellings(*decoded, path), digests, certain=True)


def _unescape(match: re.Match[bytes]) -> bytes:
    return bytes([int(match[1], 16)])


def _declared(declaration: bytes, name: str) -> tuple[bool, str]:
    """Whether the version is below 1.0, and the encoding of the manifests."""
    version, encoding = None, "utf-8"
    for number, line in lines(declaration, name):
        label, _, value = (part.strip() for part in line.partition(b":"))
        if label.lower() == b"bagit-version":
            version = value
        elif label.lower() == b"tag-file-character-encoding":
            encoding = _charset(value, name, number)
    if version is None:
        raise fault(name, 1, "it gives no BagIt-Version; check that this is a bag")
    return version.startswith(b"0"), encoding


def _charset(label: bytes, name: str, number: int) -> str:
    try:
        encoding = codecs.lookup(label.decode("ascii")).name
        if encoding not in _NO_CHARSETS and "a".encode(encoding):
            return encoding
    except (LookupError, ValueError):
        pass
    raise fault(name, number, f"the encoding {quote(label)} is unknown; recode the bag as UTF-8")
