"""Arguments that the functions share. Sizes and times are numbers, or what people type."""

import math
import os
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec, TypeVar, cast

from habeas.errors import UsageError
from habeas.field import kernels
from habeas.owner.auditing.schedule import Limits
from habeas.owner.observer import Observer
from habeas.owner.results import OnFinding, OnProgress
from habeas.owner.session import Session
from habeas.owner.sites import PathLike
from habeas.receipts.lock import waiting
from habeas.route import Prover
from habeas.text import parse_moment, parse_size, parse_time, printable, show
from habeas.transport.connect import Reach

if TYPE_CHECKING:
    from datetime import datetime

_LONGEST = 100 * 365 * 86400

A = ParamSpec("A")
P = TypeVar("P", bound=PathLike)
R = TypeVar("R")
Size = int | str  # bytes, or text such as "64K"
Seconds = float | str  # or text such as "30d"
Paths = PathLike | Iterable[PathLike]
PatternList = str | Iterable[str]


def size_of(size: Size) -> int:
    if isinstance(size, str):
        return parse_size(size)
    try:
        return int(min(size, 2**63))
    except (TypeError, ValueError, OverflowError):
        raise UsageError(
            f"{printable(repr(size))} is not a size; give bytes, or text such as '64K'"
        ) from None


def seconds_of(time: Seconds) -> float:
    if isinstance(time, str):
        return parse_time(time)
    try:
        return float(time)
    except TypeError:
        raise UsageError(
            f"{printable(repr(time))} is not a time; give seconds, or text such as '30d'"
        ) from None


def duration_of(keep: Seconds) -> int | None:
    """In nanoseconds; None is for ever."""
    text = keep.strip().lower() if isinstance(keep, str) else ""
    if text == "forever" or keep == math.inf:
        return None
    if text.replace(".", "").isdigit() and text.strip("0."):  # seconds would hardly be meant
        raise UsageError(f"--keep needs a unit, as in {show(text)}d; or write forever, or 0")
    seconds = seconds_of(keep)
    if not 0 <= seconds <= _LONGEST:
        raise UsageError("--keep is from 0 to 100y, or forever")
    return int(seconds * 10**9)


def moment_of(when: "str | datetime") -> int:
    """In nanoseconds since 1970."""
    return parse_moment(when if isinstance(when, str) else str(when))


def size_or_none(size: Size | None) -> int | None:
    return None if size is None else size_of(size)


def seconds_or_none(time: Seconds | None) -> float | None:
    return None if time is None else seconds_of(time)


def percent_or_none(percent: float | str | None) -> float | None:
    if percent is None:
        return None
    try:
        number = float(percent.strip().removesuffix("%") if isinstance(percent, str) else percent)
    except (TypeError, ValueError):
        number = -1
    if not 0 <= number <= 100:
        raise UsageError(
            f"{printable(repr(percent))} is not a percentage; write one from 0 to 100, like 20%"
        )
    return number


def listed(given: PatternList) -> list[str]:
    """One string is one item, not a row of letters."""
    return [given] if isinstance(given, str) else list(given)


def paths_in(given: Paths) -> list[PathLike]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)


def source_and_receipt(source: P | None, receipt: P | None) -> tuple[P | None, P]:
    """One path alone is the receipt."""
    if receipt is not None:
        return source, receipt
    if source is None:
        raise UsageError("name a RECEIPT, and for a new one a SOURCE before it")
    return None, source


def waits(function: Callable[A, R]) -> Callable[A, R]:
    """Gives its argument `wait` effect: how long it waits for its turn at a file."""

    @wraps(function)
    def with_wait(*arguments: A.args, **options: A.kwargs) -> R:
        with waiting_for(cast(Seconds | None, options.get("wait"))):
            return function(*arguments, **options)

    return with_wait


def waiting_for(wait: Seconds | None) -> AbstractContextManager[None]:
    return nullcontext() if wait is None else waiting(seconds_of(wait))


def limits_of(max_duration: Seconds | None, max_age: Seconds | None) -> Limits:
    limits = Limits(seconds_or_none(max_duration), seconds_or_none(max_age))
    limits.check()
    return limits


def sample_of(sample: str | float | None) -> str | None:
    """A fraction is a share, and a whole number is bytes."""
    if isinstance(sample, float) and 0 < sample <= 1:
        return f"{100 * sample:.15f}%"
    return None if sample is None else str(sample)


def session_for(
    ssh: str | None,
    remote_command: str | None,
    prover: Prover,
    timeout: Seconds,
    jobs: int | None = None,
    progress: OnProgress | None = None,
    on_finding: OnFinding | None = None,
    *,
    dry_run: bool = False,
) -> Session:
    """Tests the kernel too, as a bad build must not be taken for a bad host."""
    kernels.ready()
    reach = Reach(ssh, remote_command, seconds_of(timeout), jobs, prover=prover)
    return Session(reach, Observer(on_finding, progress), dry_run=dry_run)
