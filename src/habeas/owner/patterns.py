"""Choosing paths with the patterns of .gitignore."""

import os
import unicodedata
from collections.abc import Callable, Iterable

from habeas.entries import folders_above
from habeas.errors import HabeasError, UsageError
from habeas.receipts.owner_file import OwnerFile
from habeas.receipts.pages import Pages
from habeas.text import show

_Test = Callable[[str], object]


class Patterns:
    """The last pattern that matches decides, and `!` in front of it turns it round.

    A pattern with wildcards that is exactly a path among `sealed` means just that path.
    """

    def __init__(self, patterns: Iterable[str] | str, sealed: Pages | None = None) -> None:
        given = [patterns] if isinstance(patterns, str) else list(patterns)
        self._rules = [(pattern, *_compile(pattern, sealed)) for pattern in reversed(given)]
        self._unused = {pattern for pattern, _, include in self._rules if include}

    def __bool__(self) -> bool:
        return bool(self._rules)

    def match(self, path: bytes) -> bool:
        text = _comparable(os.fsdecode(path))
        if self._unused:
            self._unused -= {pattern for pattern, test, _ in self._rules if test(text)}
        return next((include for _, test, include in self._rules if test(text)), False)

    def covers(self, path: bytes) -> bool:
        """By a pattern for the path itself, or for a folder above it."""
        return bool(self._rules) and any(map(self.match, (path, *folders_above(path))))

    def check_used(self, matched: bool, state: str = "sealed") -> None:
        """Call after matching every path. A mistyped pattern must not pass for a checked one."""
        if self._unused or not matched:
            pattern = min(self._unused) if self._unused else self._rules[0][0]
            raise UsageError(
                f"the pattern '{show(pattern)}' matches nothing that is {state}; "
                "patterns are relative to the sealed folder, as in 2019/ or '*.raw'"
            )


def _comparable(text: str) -> str:
    # A newline would end the regular expressions early; a lone surrogate stands in for it.
    return unicodedata.normalize("NFC", text).replace("\n", "\ud80a")


def _compile(pattern: str, sealed: Pages | None) -> tuple[_Test, bool]:
    from pathspec import GitIgnoreSpec

    text = _comparable(pattern[1:] if pattern.startswith("./") else pattern)
    if sealed and (set(pattern) & set("*?[\\!") or pattern != pattern.strip()):
        exact = os.fsencode(pattern.removeprefix("./").strip("/"))
        if sealed.find(exact) or sealed.find(exact + b"/"):
            folder = text.strip("/") + "/"
            return lambda path: (path + "/").startswith(folder), True
    try:
        line = "\\" + text if text.startswith("#") else text
        (compiled,) = GitIgnoreSpec.from_lines([line]).patterns
    except ValueError:
        compiled = None
    if compiled is None or compiled.include is None:
        raise UsageError(f"'{show(pattern)}' is not a pattern; write one like 2019/ or '*.raw'")
    return compiled.match_file, compiled.include


def chosen(record: OwnerFile, only: Iterable[str]) -> Patterns:
    """The patterns, once it is certain that there is something to work on."""
    if not record.pages.index:
        verb = "mint" if record.vault.format.noun == "book" else "seal"
        raise HabeasError(f"{record.vault.name} holds no files; run `habeas {verb}` first")
    if patterns := Patterns(only, record.pages):
        patterns.check_used(sum(patterns.match(e.path) for e in record.pages.entries()) > 0)
    return patterns
