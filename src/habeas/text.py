"""Names, sizes and times as people read and type them."""

import os
import re
import time

from habeas.errors import UsageError

_QUANTITY = re.compile(r"\s*(\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})\s*([a-z]*)\s*", re.ASCII)
_SIZE_UNITS = {"": 1, "b": 1} | {
    letter + suffix: base**power
    for power, letter in enumerate("kmgtp", start=1)
    for suffix, base in (("", 1024), ("ib", 1024), ("i", 1024), ("b", 1000))
}
_TIME_UNITS = {
    name: seconds
    for names, seconds in (
        (("ms",), 0.001),
        (("", "s", "sec", "second", "seconds"), 1),
        (("m", "min", "minute", "minutes"), 60),
        (("h", "hour", "hours"), 3600),
        (("d", "day", "days"), 86400),
        (("w", "week", "weeks"), 7 * 86400),
        (("y", "year", "years"), 365 * 86400),
    )
    for name in names
}
_ESCAPES = {"\n": "\\n", "\r": "\\r", "\t": "\\t"}


def printable(text: str) -> str:
    """The text with all that could steer a terminal spelled out."""
    return text if text.isprintable() else "".join(map(_spell, text))


def _spell(character: str) -> str:
    code = ord(character)
    if character.isprintable():
        return character
    if code < 0x80 or 0xDC80 <= code <= 0xDCFF:  # the latter stands for a byte that is not UTF-8
        return _ESCAPES.get(character, f"\\x{code & 0xFF:02x}")
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def show(name: bytes | str | os.PathLike[str]) -> str:
    """A file name fit to print. Different names stay different."""
    return printable(os.fsdecode(name).replace("\\", "\\\\"))


def pasteable(*words: str | bytes) -> str:
    """A Habeas command that a shell takes as it is printed."""
    return " ".join(["habeas", *(quoted(os.fsdecode(word)) for word in words)])


def quoted(word: str) -> str:
    if re.fullmatch(r"[\w@%+=:,./-]+", word):
        return word
    if word.isprintable():
        return "'" + word.replace("'", "'\\''") + "'"
    spelled = (
        chr(b) if 32 <= b < 127 and b not in b"'\\" else f"\\x{b:02x}" for b in os.fsencode(word)
    )
    return f"$'{''.join(spelled)}'"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def show_size(size: float) -> str:
    if size < 1024:
        return count(int(size), "byte")
    power = min((int(size).bit_length() - 1) // 10, 6)
    return f"{size / 1024**power:.1f} {'KMGTPE'[power - 1]}iB"


def show_time(nanoseconds: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M %Z", time.localtime(nanoseconds / 1e9))


def show_second(nanoseconds: int) -> str:
    """As `parse_moment` reads it."""
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.localtime(nanoseconds // 10**9))


def show_age(nanoseconds: int) -> str:
    seconds = max(nanoseconds // 10**9, 0)
    units = (("day", 86400), ("hour", 3600), ("minute", 60))
    unit, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("second", 1))
    return count(seconds // length, unit)


def parse_size(text: str) -> int:
    """64K and 64KiB count in 1024s, 64kB in 1000s."""
    match = _QUANTITY.fullmatch(text.lower())
    if not match or match[2] not in _SIZE_UNITS:
        raise UsageError(f"'{show(text)}' is not a size; write one like 4096, 64K or 1.5GiB")
    whole, _, fraction = match[1].partition(".")
    size: int = int(whole + fraction) * _SIZE_UNITS[match[2]] // 10 ** len(fraction)
    return size


def parse_time(text: str) -> float:
    """Seconds, from 90s, 2h or 1h30m."""
    parts = list(_QUANTITY.finditer(text.lower()))
    known = all(part[2] in _TIME_UNITS and (part[2] or len(parts) == 1) for part in parts)
    if not parts or not known or "".join(part[0] for part in parts) != text.lower():
        raise UsageError(f"'{show(text)}' is not a time; write one like 90s, 2h or 30d")
    return sum(float(part[1]) * _TIME_UNITS[part[2]] for part in parts)


def spell_time(seconds: float) -> str:
    """As `parse_time` reads it."""
    units = (("d", 86400), ("h", 3600), ("m", 60))
    unit, length = next((u for u in units if seconds and not seconds % u[1]), ("s", 1))
    return f"{seconds / length:.3f}".rstrip("0").rstrip(".") + unit


def parse_moment(text: str) -> int:
    """Nanoseconds since 1970, from an age, or a date and time. That is local unless it says so."""
    from datetime import datetime

    try:
        if re.match(r"\s*\d{4}-?\d\d-?\d\d(?!\w)|\s*\d{4}-?\d\d-?\d\dT", text, re.ASCII):
            # As Habeas and `date` print a time, with the name of this machine's zone or of UTC.
            typed = re.sub(r"\s*(UTC|GMT)$", "Z", text.strip())
            for zone in time.tzname:
                typed = typed.removesuffix(f" {zone}")
            return round(datetime.fromisoformat(typed).timestamp() * 10**6) * 1000
        if text.strip()[-1:].isalpha():
            return time.time_ns() - int(parse_time(text) * 10**9)
    except (ValueError, OverflowError, UsageError):
        pass
    raise UsageError(
        f"'{show(text)}' is no date and no age; write one like 2026-03-14, '2026-03-14 18:30' or 3d"
    )
