"""What must be known of backup repositories to seal them while they are in use."""

import re
from collections.abc import Callable, Collection
from typing import Literal, get_args

from habeas.errors import UsageError
from habeas.text import show

Kind = Literal["restic", "borg", "kopia"]

# Locks, files that are being written, and those that change with every run. The tools can do
# without each of them.
EXCLUDED: dict[str, tuple[str, ...]] = {
    "restic": ("/locks/*", "*-restic-temp-*", "*-tmp-*"),
    "borg": ("/index.*", "/hints.*", "/integrity.*", "/lock.*", "/nonce", "*.tmp"),
    "kopia": ("/kopia.maintenance.f", "*.tmp.*"),
}
_SIGNS = {
    "restic": {b"config", b"keys/", b"data/"},
    "borg": {b"config", b"README", b"data/"},
    "kopia": {b"kopia.repository.f"},
}
_INDEX = re.compile(rb"index\.(\d{1,18})")
_SEGMENT = re.compile(rb"data/\d+/(\d{1,18})")


def kind_of(typed: str | None) -> str | None:
    """Empty for "none", which ends the setting."""
    if typed is not None and typed not in (*get_args(Kind), "none"):
        raise UsageError(f"'{show(typed)}' is no kind of repository; write restic, borg or kopia")
    return "" if typed == "none" else typed


def recognised(top: Collection[bytes]) -> str:
    """By the names at its top."""
    return next((kind for kind, signs in _SIGNS.items() if signs <= set(top)), "")


def uncommitted(top: Collection[bytes]) -> Callable[[bytes], bool]:
    """borg's index is named for the last committed segment. Later ones may still grow, or go."""
    numbers = [int(match[1]) for name in top if (match := _INDEX.fullmatch(name))]
    if not numbers and b"lock.exclusive/" not in top:
        return lambda _: False
    last = max(numbers, default=-1)
    return lambda path: bool((match := _SEGMENT.fullmatch(path)) and int(match[1]) > last)
