"""The output of hashdeep: a header that names the columns, then a row for each file."""

from collections.abc import Iterable, Iterator

from habeas.manifests.lines import Line, fault, quote
from habeas.manifests.listed import DIGITS, KNOWN, Listed, digest, spellings

MARK = b"%%%%"


def read(lines: Iterable[Line], name: str) -> Iterator[Listed]:
    columns: list[str] = []
    for number, line in lines:
        line = line.lstrip()
        if line.startswith(MARK):  # again in the middle, if files were joined
            columns = _columns(line.removeprefix(MARK).strip(), name, number)
        elif not line.startswith(b"#"):
            yield _row(columns, line, name, number)


def _columns(header: bytes, name: str, number: int) -> list[str]:
    if header.upper() == b"HASHDEEP-1.0":
        return []
    columns = [word.strip() for word in header.decode("latin-1").lower().split(",")]
    if columns[-1] != "filename" or len(set(columns)) != len(columns):
        cause = "is not a header like size,md5,sha256,filename; mend it"
        raise fault(name, number, f"{quote(header)} {cause}")
    if DIGITS.keys().isdisjoint(columns):
        raise fault(name, number, f"no column is {KNOWN}; run hashdeep with -c sha256")
    return columns


def _row(columns: list[str], line: bytes, name: str, number: int) -> Listed:
    if not columns:
        raise fault(name, number, "the header that names the columns is not above it; put it back")
    *values, path = line.split(b",", len(columns) - 1)  # the name keeps its commas
    if len(values) != len(columns) - 1 or not path:
        cause = f"lacks some of the header's {len(columns)} columns; mend or remove it"
        raise fault(name, number, f"{quote(line)} {cause}")
    row = {column: value.strip() for column, value in zip(columns, values, strict=False)}
    size = row.get("size")
    if size is not None and not (size.isdigit() and len(size) <= 20):
        raise fault(name, number, f"{quote(size)} is not a size in bytes; mend it")
    digests = tuple(digest(kind, row[kind], name, number) for kind in row if kind in DIGITS)
    return Listed(name, number, spellings(path), digests, None if size is None else int(size))
