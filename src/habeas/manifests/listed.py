"""What one line of a manifest says."""

from typing import NamedTuple

from habeas.manifests.lines import fault, quote

# By hashlib's names, with the length of a digest in hex.
DIGITS = {"md5": 32, "sha1": 40, "sha224": 56, "sha256": 64, "sha384": 96, "sha512": 128}
KNOWN = "MD5, SHA-1 or SHA-2"
_HEX = b"0123456789abcdefABCDEF"

Digest = tuple[str, bytes]  # the algorithm and the value


class Listed(NamedTuple):
    manifest: str
    line: int
    # What the path may stand for, the likeliest first. Only the files at hand can tell.
    spellings: tuple[bytes, ...]
    digests: tuple[Digest, ...]
    size: int | None = None
    certain: bool = False  # the format defines the first spelling, so it outranks the others


def digest(algorithm: str, text: bytes, name: str, number: int) -> Digest:
    if len(text) != DIGITS[algorithm] or text.translate(None, _HEX):
        cause = f"{quote(text)} is not the {DIGITS[algorithm]} hex digits of {algorithm}; mend it"
        raise fault(name, number, cause)
    return algorithm, bytes.fromhex(text.decode())


def spellings(*paths: bytes) -> tuple[bytes, ...]:
    """The paths, then each without stray blanks, then with Windows separators turned."""
    if len(paths) == 1 and b"\\" not in paths[0] and paths[0].strip() == paths[0]:
        return paths
    found = [*paths, *[path.strip(b" \t") or path for path in paths]]
    return tuple(dict.fromkeys(found + [path.replace(b"\\", b"/") for path in found]))
