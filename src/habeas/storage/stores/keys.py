"""File names are bytes, and object keys are Unicode."""

import re

# A byte that is not UTF-8 is stored as the private-use character U+EF00 plus its value. Those
# characters are themselves spelled out byte by byte, so that no two names share a key.
_STRAY = re.compile("[\udc80-\udcff\uef80-\uefff]")
_STAND_IN = re.compile("[\uef80-\uefff]")


def to_text(name: bytes) -> str:
    def spell(match: re.Match[str]) -> str:
        return "".join(chr(0xEF00 + byte) for byte in match[0].encode(errors="surrogateescape"))

    return _STRAY.sub(spell, name.decode(errors="surrogateescape"))


def to_bytes(key: str) -> bytes:
    """Empty for a key that no name leads to."""
    name = _STAND_IN.sub(lambda match: chr(ord(match[0]) - 0xEF00 + 0xDC00), key).encode(
        errors="surrogateescape"
    )
    return name if to_text(name) == key else b""
