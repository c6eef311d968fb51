"""What to do next. A command ends with one step, for the likeliest cause.

The command that a step offers is safe even if that guess is wrong: it drops no data. What does
is only named in the sentence.
"""

import os
import re
from collections.abc import Collection, Iterable
from enum import IntEnum, auto
from itertools import chain, count, islice
from typing import TYPE_CHECKING

from habeas.cli.output import Step
from habeas.owner.results import GREW, AuditResult, Changes
from habeas.text import pasteable, quoted, show

if TYPE_CHECKING:
    from habeas import BookOverview, GetResult, Overview, SealResult

_FEW = 10  # paths in one command


class Rank(IntEnum):
    """The most pressing first."""

    PLACE = auto()  # the data is not where it was looked for
    ROT = auto()
    DAMAGE = auto()
    SOURCE = auto()
    UPKEEP = auto()
    REMARK = auto()


_BY_KIND = {
    "unreadable": "Check the permissions and the disk on the host, then audit again.",
    "transient": "A read that is wrong only once points to bad memory or cables on the host.",
}
_TOOLS = {
    "restic": "restic needs sftp:HOST:PATH as its repository, and no full path in sftp.command.",
    "rclone": "Give rclone --sftp-ssh 'ssh HOST'.",
    "kopia": "Connect kopia to the repository with --external.",
    "sftp": "Give sftp -S ssh.",
    "scp": "Give scp -S ssh.",
    "borg": "borg builds its files on the host, so run `seal --repository borg` after it instead.",
}
_UNPROVEN = (
    "What is unproven may be damaged. Where tracing stopped, a larger --locate-budget goes on."
)
_HARMS = {"damaged", "missing", "resized", "wrong-answer"}
_FOR_ANYONE = (
    "That copy is not what was published. Tell whoever keeps it, and check that the public "
    "receipt is the one for this version."
)


def remarks(kinds: Collection[str]) -> list[str]:
    """On findings that no command of ours can mend."""
    texts = [text for kind, text in _BY_KIND.items() if kind in kinds]
    return [*texts, _UNPROVEN] if "unproven" in kinds and "wrong-answer" in kinds else texts


def for_findings(
    overview: "Overview", kinds: set[str], audit: AuditResult, receipt: str, *, has_mended: bool
) -> Step | None:
    """With `has_mended`, the command has just tried all that a repair would."""
    if audit.mix_ups:
        return Step(Rank.PLACE, "Put that right first, and write nothing there until then.")
    if overview.is_receipt:
        return _for_place(overview, audit, receipt, has_mended) or _for_cause(
            overview, receipt, has_mended
        )
    if not kinds & _HARMS:
        return None
    if overview.book:
        return _for_book(overview, overview.book, kinds, receipt)
    return Step(Rank.DAMAGE, _FOR_ANYONE) if overview.is_public else None


def _for_book(overview: "Overview", book: "BookOverview", kinds: set[str], path: str) -> Step:
    if any(group.kind == "moved" and not group.path for group in overview.groups):
        text = "A slash was missing after rsync's source, or the like; move the files up."
        return Step(Rank.PLACE, text)
    if any(group.kind == "missing" and group.path == b"" for group in overview.groups):
        text = "None of the files is there; check the path, and that its disk is mounted."
        return Step(Rank.PLACE, text)
    if not book.source:
        return Step(
            Rank.DAMAGE,
            "That copy is not what the book was minted for; keep every other copy, and have it "
            "restored from one of them.",
        )
    # rsync goes by size and time, which rot leaves alone. With --checksum it would also carry
    # rot from the source to the host, so the source is checked first.
    if "damage" in book.causes:
        how = "" if _HARMS & kinds == {"missing"} else " with `rsync -a --checksum`"
        return Step(
            Rank.DAMAGE,
            f"The host has lost or changed data; keep your other copies, and copy it again{how} "
            "once this shows that the source is sound:",
            pasteable("diff", path, "--read"),
        )
    if "deleted" in book.causes:
        return Step(
            Rank.DAMAGE,
            "What is missing is gone from the source too; this lists it, and says how to take it "
            "out of the book if that was on purpose:",
            pasteable("diff", path),
        )
    text = "The source has changed since it was minted; this"
    if book.per_file and book.has_short_form:
        mint = pasteable("mint", path, "--count", "0")
        return Step(Rank.DAMAGE, f"{text} brings the book up to date:", mint)
    return Step(Rank.DAMAGE, f"{text} shows how:", pasteable("diff", path))


def _for_place(
    overview: "Overview", audit: AuditResult, receipt: str, has_mended: bool
) -> Step | None:
    for down in (group for group in overview.groups if group.kind == "moved" and not group.path):
        if "deleted" not in overview.causes[down.location]:
            inner = f"{down.location.rstrip('/')}/{os.fsdecode(down.to[:-1])}"
            return Step(
                Rank.PLACE,
                "A slash was missing after rsync's source, or the like. Move the files up, or "
                "record where they are:",
                pasteable("repair", receipt, "--replace", f"{down.location}={inner}"),
            )
    for where, vacancy in sorted(audit.vacant, key=lambda pair: pair[1] != "unmounted"):
        if vacancy == "unmounted":
            return Step(
                Rank.PLACE,
                f"The disk of {show(where)} is not mounted: another file system is there than "
                "before. Mount it, then:",
                pasteable("audit", receipt),
            )
        causes = overview.causes.get(where, frozenset())
        if has_mended or not causes & {"damage", "deleted"} or "unsealed" in causes:
            continue
        text = (
            f"{show(where)} holds none of its files. Most likely its disk is not mounted, or the "
            "folder was moved: look there first."
        )
        if vacancy == "unknown":
            return Step(Rank.PLACE, f"{text} If the files are lost, `repair` rebuilds them.")
        return Step(Rank.PLACE, f"{text} If they are lost:", pasteable("repair", receipt))
    return None


def _for_cause(overview: "Overview", receipt: str, has_mended: bool) -> Step | None:
    causes = {cause for at in overview.causes.values() for cause in at}
    is_remote = not overview.source.startswith("/")
    verb = "put" if overview.by_put else "seal"
    again = [verb, receipt] if overview.has_short_form else [verb, overview.source, receipt]
    moves = [group for group in overview.groups if group.kind == "moved"]
    is_missing = bool(moves) or any(group.kind == "missing" for group in overview.groups)
    repair = pasteable("repair", receipt)
    if "unfinished" in causes and not has_mended:
        return Step(Rank.DAMAGE, "A put was cut short. This finishes what it had sent:", repair)
    if "grown" in causes:
        paths = [
            g.path
            for g in overview.groups
            if g.path and g.kind == "resized" and g.first.detail.endswith(GREW)
        ]
        return Step(
            Rank.DAMAGE,
            "Files at the source were appended to. Once nothing writes to them any more:",
            pasteable(*again, *_options("--accept", paths)),
        )
    if "edited" in causes:
        return Step(Rank.DAMAGE, "The source has changed since it was sealed:", pasteable(*again))
    if moves and "deleted" in causes:
        return Step(
            Rank.DAMAGE,
            "What was moved there is not at its place in the source either. This shows what has "
            "changed:",
            pasteable("diff", receipt),
        )
    can_mend = not has_mended and (overview.has_spare or ("damage" in causes and not is_remote))
    # A remote source was not asked, and may well have what its copy lacks.
    may_have = is_remote and overview.by_put and is_missing and not has_mended
    if may_have or (can_mend and causes & {"damage", "deleted"}):
        return Step(
            Rank.DAMAGE,
            "Keep your other copies. This mends the host from the source, another copy, parity or "
            "recovery data:",
            repair,
        )
    if "deleted" in causes or (is_remote and is_missing):
        return Step(
            Rank.DAMAGE,
            "What is missing is not in the source either. If you have another copy, give it to "
            "`repair --from`. If it was deleted on purpose, this names what --prune would forget:",
            pasteable(*again, "--prune", "--dry-run"),
        )
    if "damage" in causes:
        return Step(
            Rank.DAMAGE,
            "Keep your other copies, and give one to `repair --from`. It may be old or damaged.",
        )
    if moves and not has_mended:
        return Step(
            Rank.DAMAGE,
            "Files were moved on the host. Move them back, or make them anew at their places:",
            repair,
        )
    if "unsent" in causes and not has_mended:
        behind = ", ".join(show(at) for at, own in overview.causes.items() if "unsent" in own)
        return Step(
            Rank.DAMAGE,
            f"The copy at {behind} is only behind. Copy the new files there, or run:",
            pasteable(*again) if overview.by_put else repair,
        )
    if "unsealed" in causes:
        return Step(Rank.SOURCE, "The source has changed since it was sealed:", pasteable(*again))
    if "pruned" in causes:
        return Step(
            Rank.REMARK,
            "Pruned files are still on the host, and may be only copies. This counts what "
            "--delete would remove:",
            pasteable(*again, "--delete", "--dry-run"),
        )
    if "unknown" in causes:
        return Step(
            Rank.REMARK,
            "Extra files are not in the receipt, so nothing is proven about them. --delete leaves "
            "them, also after `forget`; if they are not needed, remove them on the host.",
        )
    return None


def for_suspects(
    paths: list[bytes], verb: str, receipt: str, source: str, *, has_copies: bool = True
) -> Step | None:
    """`paths` are the first few. Either way out gives a version up, so both are to be had first."""
    if not paths:
        return None
    accept = " ".join(map(quoted, _options("--accept", paths)))
    text = "Bytes that change under an unchanged time look like rot, so the sealed version stays."
    if not (has_copies and source.startswith("/")):
        return Step(Rank.ROT, f"{text} If you made the change yourself, {verb} with {accept}")
    only = _options("--only", paths) if os.path.isdir(source) else []
    return Step(
        Rank.ROT,
        f"{text} Compare the two. If the change is yours, {verb} with "
        f"{accept}; "
        "if not, copy the sealed version over it. This fetches that:",
        pasteable("get", receipt, _unused(receipt + ".sealed"), *only),
    )


def for_gone(sealed: "SealResult", verb: str, receipt: str, copies: int | None) -> Step | None:
    """`copies` is how many locations can prove them now, if that is not all."""
    if sealed.files_gone <= sealed.files_excluded:
        text = "They stay sealed until --prune."
        return Step(Rank.REMARK, text) if sealed.files_gone else None
    if not sealed.changes.gone:
        text = "Those are the old names of files that moved. To let them go:"
        return Step(Rank.SOURCE, text, pasteable(verb, receipt, "--prune"))
    if not sealed.locations or sealed.source in sealed.locations:
        return Step(Rank.SOURCE, "If they need no copy any more, add --prune.")
    ways = "If they need none, add --prune."
    if sealed.files_vanished:
        get = pasteable("get", receipt, sealed.source)
        ways = (
            f"If their disk is away, mount it. If they were never restored here, `{get}` does "
            "that. If they need no copy, add --max-change 100."
        )
    return Step(
        Rank.SOURCE,
        f"The hosts may have the only copy of those. {ways} This proves "
        "them, and keeps them there for good:",
        pasteable("archive", receipt, "--gone", *([f"--copies={copies}"] if copies else [])),
    )


def for_changes(counts: Changes, verb: str, receipt: str) -> Step | None:
    """After a diff. Pruning drops nothing where all that is gone has only moved."""
    if not (counts.new or counts.changed or counts.moved):
        return None
    words = ["--prune"] if counts.moved and not counts.gone else []
    return Step(Rank.SOURCE, "To bring it up to date:", pasteable(verb, receipt, *words))


def for_book_changes(book: "BookOverview", counts: Changes, path: str) -> Step | None:
    mint = ["mint", path, "--count", "0"]
    if counts.suspect:
        return Step(
            Rank.ROT,
            "Bytes that change under an unchanged time look like rot, so do not copy those files "
            "to a host. Restore them, or touch them if the change is yours.",
        )
    if not (counts.new or counts.changed or counts.gone):
        return None
    if not book.per_file:
        text = "This book is for data that does not change. Restore it, or mint a new book."
        return Step(Rank.SOURCE, text)
    if not book.has_short_form:
        prune = ", and with --prune if what is gone was deleted on purpose" if counts.gone else ""
        return Step(Rank.SOURCE, f"Repeat your last mint with --count 0{prune}.")
    if counts.new or counts.changed:
        return Step(Rank.SOURCE, "To bring it up to date:", pasteable(*mint))
    return Step(
        Rank.SOURCE,
        "If you deleted or renamed what is gone on purpose, this takes it out of the book. No host "
        "is touched, and `undo` takes it back:",
        pasteable(*mint, "--prune"),
    )


def for_nothing_deleted() -> Step:
    return Step(
        Rank.UPKEEP,
        "--delete removed nothing, as it takes only what --prune has taken out of the receipt. For "
        "a file that the source still has, add --exclude PATTERN --prune. What you had it `forget` "
        "is no longer ours, so remove that on the host yourself.",
    )


def for_old_receipt(result: "GetResult", receipt: str) -> Step:
    return Step(
        Rank.ROT,
        "If you have a later copy of the receipt, use that. If not, this takes those files in on "
        "the host's word; then run `get` again:",
        pasteable("seal", result.unsealed_at, receipt),
    )


def for_tapped(sealed: "SealResult", receipt: str) -> Step | None:
    """After a tap that has failed."""
    if sealed.files_pruned and sealed.undo:
        return Step(
            Rank.ROT,
            "The command may have removed files because of this. Seal those again, so that "
            "`repair` can bring them back too:",
            pasteable("undo", receipt),
        )
    if sealed.files_differing:
        return Step(
            Rank.DAMAGE,
            "What differs from its name was damaged before it could be sealed, so no audit covers "
            "it. Have the tool check its data, as with `restic check --read-data`.",
        )
    return Step(Rank.DAMAGE, "This shows what is still wrong:", pasteable("audit", receipt))


def for_untapped(program: str, location: str) -> Step:
    how = _TOOLS.get(os.path.basename(program), "It must start `ssh HOST -s sftp` from its PATH.")
    return Step(
        Rank.PLACE,
        f"Nothing was sealed. {how} Its host and path must be spelled as in {show(location)}.",
    )


def for_unsealed(receipt: str) -> Step:
    return Step(Rank.SOURCE, "This shows what differs:", pasteable("diff", receipt))


def for_unread(receipt: str, verb: str) -> Step:
    return Step(
        Rank.DAMAGE,
        f"What is named above could not be read as it was sealed. Mend it, then {verb} again:",
        pasteable("repair", receipt),
    )


def for_unprotected(receipt: str) -> Step:
    return Step(Rank.UPKEEP, "To protect the rest:", pasteable("protect", receipt))


def for_fetched(receipt: str) -> Step:
    return Step(Rank.REMARK, "This gets the files back:", pasteable("get", receipt, "DESTINATION"))


def for_outdated(receipt: str) -> Step:
    return Step(Rank.UPKEEP, "To publish it anew:", pasteable("publish", receipt))


def for_salvaged(destination: str, hosts: list[str], parity: int) -> Step:
    return Step(
        Rank.UPKEEP,
        "Look at the files. Then make a new receipt; pieces that are there are not sent again:",
        pasteable("put", destination, _unused("new.receipt"), *hosts, "--parity", str(parity)),
    )


def _options(name: str, paths: Iterable[bytes]) -> list[str]:
    patterns = (re.sub(r"([*?\[\\ ])", r"\\\1", os.fsdecode(path)) for path in paths)
    return [f"{name}=/{pattern}" for pattern in islice(patterns, _FEW)]


def _unused(name: str) -> str:
    names = chain([name], (f"{name}-{number}" for number in count(2)))
    return next(one for one in names if not os.path.lexists(one))
