"""The source and the options that a receipt remembers, for the short forms."""

import os
import re

from msgspec.structs import replace

from habeas.errors import HabeasError, UsageError
from habeas.owner import routes, sites
from habeas.owner.repositories import EXCLUDED
from habeas.receipts.kinds import kind_of, mistaken
from habeas.receipts.receipt import Habits, Receipt
from habeas.receipts.vault import IF_LOST
from habeas.text import pasteable, show, spell_time
from habeas.transport.connect import Reach

NAMES = "names"  # in place of a manifest


def habits_from(
    exclude: list[str],
    exclude_from: list[sites.PathLike],
    *,
    prune: bool = False,
    delete: bool = False,
    max_change: float | None = None,
    check_against: sites.PathLike | None = None,
    max_age: float | None = None,
    max_duration: float | None = None,
    protect: bool = False,
) -> Habits:
    """Paths are made absolute. A pipe cannot be read again, so its patterns are kept instead."""
    files = [os.fspath(path) for path in exclude_from]
    lasting = all(
        os.path.isfile(path) and not os.path.realpath(path).startswith("/proc/") for path in files
    )
    if not lasting:
        from habeas.owner.list_files import read_excludes

        exclude = read_excludes(files) + exclude
        files = []
    manifest = None if check_against is None else os.fspath(check_against)
    if manifest is not None and check_against != NAMES:
        manifest = os.path.abspath(manifest)
    return Habits(
        tuple(map(os.fsencode, exclude)),
        tuple(os.fsencode(os.path.abspath(path)) for path in files),
        prune,
        delete,
        max_change,
        None if manifest is None else os.fsencode(manifest),
        max_age,
        max_duration,
        protect,
    )


def exclusions(habits: Habits) -> list[str]:
    """The patterns of a repository, those from files, then the typed ones, which so prevail."""
    known, typed = list(EXCLUDED.get(habits.repository, ())), list(map(os.fsdecode, habits.exclude))
    if not habits.exclude_from:
        return known + typed
    from habeas.owner.list_files import read_excludes

    return known + read_excludes(map(os.fsdecode, habits.exclude_from)) + typed


def source_and_habits(
    verb: str, source: sites.PathLike | None, receipt: sites.PathLike, typed: Habits, reach: Reach
) -> tuple[sites.PathLike, Habits, Habits]:
    """The source, the options to use now, and those to remember. Without one, it is the last.

    In that short form, what is typed is added. Exclusions stay; the rest holds for this run only.
    """
    is_receipt = kind_of(receipt) == "receipt"
    if source is not None and not is_receipt:
        _check_order(verb, source, receipt)
    if source is not None and not (is_receipt and not sites.parsed(source)[0].is_local):
        return source, typed, typed
    if not is_receipt:
        raise UsageError(
            mistaken(receipt, "receipt")
            or f"{show(receipt)} is no receipt; name both a SOURCE and a RECEIPT"
            + ("" if os.path.lexists(receipt) else f". {IF_LOST}")
        )
    with Receipt(receipt) as opened:
        routes.use(opened, reach)
        last, old = opened.head.source, opened.head.habits
    if source is not None:
        return source, typed, typed
    if old is None or not last:
        raise UsageError(
            f"{show(receipt)} does not have the options of its last source"
            f"{', ' + show(last) if last else ''}; name the SOURCE and its options once more"
        )
    if last.startswith(b"/") and _is_absent(last):
        command = pasteable(verb, "FOLDER", os.fspath(receipt), *as_typed(old, verb))
        raise HabeasError(
            f"cannot read the source {show(last)} (No such file or directory); mount its disk, "
            f"or if it lies elsewhere now, name that once: `{command}`"
        )
    kept = with_exclusions(old, typed)
    now = replace(
        kept,
        prune=old.prune or typed.prune,
        delete=old.delete or typed.delete,
        max_change=old.max_change if typed.max_change is None else typed.max_change,
        check_against=typed.check_against or old.check_against,
        max_age=old.max_age if typed.max_age is None else typed.max_age,
        max_duration=old.max_duration if typed.max_duration is None else typed.max_duration,
        protect=old.protect or typed.protect,
    )
    return os.fsdecode(last), now, kept


def _is_absent(path: bytes) -> bool:
    try:
        os.stat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _check_order(verb: str, source: sites.PathLike, receipt: sites.PathLike) -> None:
    """Before a new receipt is made under a name that was meant for a location."""
    source, receipt = os.fspath(source), os.fspath(receipt)
    if kind_of(source) == "receipt" and not receipt.endswith(".receipt"):
        with Receipt(source) as opened:
            last, old = opened.head.source, opened.head.habits or Habits()
        place = [receipt] if verb == "put" else ["--at", receipt]
        command = pasteable(verb, last or "SOURCE", source, *place, *as_typed(old, verb))
        raise UsageError(
            f"{show(source)} is a receipt, which comes after its source; "
            f"to add the location {show(receipt)}, run `{command}`"
        )
    if not os.path.lexists(receipt) and re.match(r"[^/]+:", receipt):
        raise wrong_order(verb, source, "NAME.receipt", receipt)


def wrong_order(verb: str, source: str, receipt: str, location: str) -> UsageError:
    command = pasteable(verb, source, receipt, *([] if verb == "put" else ["--at"]), location)
    return UsageError(
        f"{show(location)} looks like a location, and stands where the RECEIPT goes; the order is "
        f"`{command}`. If the receipt is to have that name, put ./ in front"
    )


def as_typed(habits: Habits, verb: str = "put") -> list[str]:
    """The options that would set them again."""
    words = [f"--exclude={os.fsdecode(pattern)}" for pattern in habits.exclude]
    words += [f"--exclude-from={os.fsdecode(path)}" for path in habits.exclude_from]
    words += ["--prune"] if habits.prune else []
    words += [] if habits.max_change is None else [f"--max-change={habits.max_change:g}"]
    if verb == "put":
        words += ["--delete"] if habits.delete else []
        times = {"--max-age": habits.max_age, "--max-duration": habits.max_duration}
        words += [f"{name}={spell_time(time)}" for name, time in times.items() if time is not None]
    elif habits.check_against:
        words.append(f"--check-against={os.fsdecode(habits.check_against)}")
    return [*words, "--protect"] if habits.protect else words


def repository_of(receipt: sites.PathLike) -> str:
    if kind_of(receipt) != "receipt":
        return ""
    with Receipt(receipt, verify=False) as opened:
        return (opened.head.habits or Habits()).repository


def with_exclusions(old: Habits, typed: Habits) -> Habits:
    return replace(
        old,
        exclude=tuple(p for p in old.exclude if p not in typed.exclude) + typed.exclude,
        exclude_from=tuple(dict.fromkeys(old.exclude_from + typed.exclude_from)),
    )


def deletes(habits: Habits | None) -> bool:
    return habits is not None and habits.prune and habits.delete


def dropped_exclusions(old: Habits | None, new: Habits) -> tuple[str, ...]:
    """A warning, if the last run left out what this one takes."""
    if old is None:
        return ()
    words = [f"--exclude '{show(p)}'" for p in old.exclude if p not in new.exclude]
    words += [f"--exclude-from '{show(p)}'" for p in old.exclude_from if p not in new.exclude_from]
    if not words:
        return ()
    return (
        f"the last run had {' '.join(words)}, and this one does not; if that was a slip, "
        "run it again with that and with --prune",
    )
