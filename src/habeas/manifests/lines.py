"""Text as people save it, as numbered lines."""

import codecs
import io
from collections.abc import Iterator

from habeas.errors import HabeasError
from habeas.text import show

MAX_LINE = 64 * 1024
MAX_LINES = 5_000_000
_QUOTED = 60

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)

Line = tuple[int, bytes]


def fault(name: str, number: int, cause: str) -> HabeasError:
    return HabeasError(f"{show(name)}, line {number}: {cause}")


def quote(text: bytes) -> str:
    more = "..." if len(text) > _QUOTED else ""
    return f"'{show(text[:_QUOTED])}{more}'"


def is_utf8(text: bytes) -> bool:
    return text.decode(errors="ignore").encode() == text


def lines(data: bytes, name: str, declared: str = "utf-8") -> Iterator[Line]:
    """The lines that are not blank, in UTF-8.

    Bytes that claim no other encoding pass as they are, since a file name may be any bytes.
    """
    data = _recoded(data, name, _encoding(data) or declared).removesuffix(b"\x1a")  # DOS's end
    if b"\n" not in data:
        data = data.replace(b"\r", b"\n")
    if (zero := data.find(b"\0")) >= 0:
        cause = "it holds a zero byte, so it is not text in one encoding; save it as UTF-8"
        raise fault(name, data.count(b"\n", 0, zero) + 1, cause)
    if data.count(b"\n") > MAX_LINES:
        raise HabeasError(f"{show(name)} has more than {MAX_LINES:,} lines; split it")
    for number, line in enumerate(io.BytesIO(data), start=1):
        if len(line) > MAX_LINE:
            raise fault(name, number, "it is longer than 64 KiB; check that this is the right file")
        # Files that were joined end to end have marks in the middle.
        line = line.removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
        if line.strip():
            yield number, line


def _encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero halves of its line ends and other ASCII.
    even = data[:256:2].count(0)
    odd = data[1:256:2].count(0)
    if 4 * max(even, odd) > len(data[:256]) and even != odd:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _recoded(data: bytes, name: str, encoding: str) -> bytes:
    if encoding == "utf-8":
        return data
    try:
        return data.decode(encoding).encode()
    except UnicodeDecodeError as error:
        number = data[: error.start].decode(encoding, "replace").count("\n") + 1
    except UnicodeError:
        number = 1
    raise fault(name, number, f"it is not valid {encoding.upper()}; save it again as UTF-8")
