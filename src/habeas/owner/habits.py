"""The source and the options that a receipt remembers, for the short forms."""

import os

from msgspec.structs import replace

from habeas.errors import UsageError
from habeas.owner import routes, sites
from habeas.receipts.kinds import kind_of, mistaken
from habeas.receipts.receipt import Habits, Receipt
from habeas.receipts.vault import IF_LOST
from habeas.text import show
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
    )


def exclusions(habits: Habits) -> list[str]:
    """The patterns from files, then the typed ones, which so prevail."""
    typed = list(map(os.fsdecode, habits.exclude))
    if not habits.exclude_from:
        return typed
    from habeas.owner.list_files import read_excludes

    return read_excludes(map(os.fsdecode, habits.exclude_from)) + typed


def source_and_habits(
    source: sites.PathLike | None, receipt: sites.PathLike, typed: Habits, reach: Reach
) -> tuple[sites.PathLike, Habits, Habits]:
    """The source, the options to use now, and those to remember. Without one, it is the last.

    In that short form, what is typed is added. Exclusions stay; the rest holds for this run only.
    """
    is_receipt = kind_of(receipt) == "receipt"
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
    kept = with_exclusions(old, typed)
    now = replace(
        kept,
        prune=old.prune or typed.prune,
        delete=old.delete or typed.delete,
        max_change=old.max_change if typed.max_change is None else typed.max_change,
        check_against=typed.check_against or old.check_against,
    )
    return os.fsdecode(last), now, kept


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
