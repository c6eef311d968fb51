"""What to do about findings, as commands that can be pasted."""

import os
import re
from typing import TYPE_CHECKING

from habeas.cli.book_advice import step_for_book
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.text import pasteable, show

if TYPE_CHECKING:
    from habeas import Overview

_BY_KIND = {
    "unreadable": "Check the permissions and the disk on the host, then audit again.",
    "transient": "A read that is wrong only once points to bad memory or cables on the host.",
}
_UNPROVEN = (
    "What is unproven may be damaged. Where tracing stopped, a larger --locate-budget goes on."
)
_FOR_A_BOOK = (
    "Keep your other copies, and copy those files again. "
    "If you changed them on purpose, mint again."
)
_FOR_ANYONE = (
    "That copy is not what was published. Tell whoever keeps it, and check that the public "
    "receipt is the one for this version."
)


def advise(output: Output, findings: FindingPrinter, receipt: str) -> None:
    if (overview := findings.overview) is None:
        return
    if overview.source:
        _by_cause(output, overview, receipt)
    elif step := step_for_book(overview, findings.kinds, receipt):
        output.advise(*filter(None, step))
    elif findings.kinds & {"damaged", "missing", "resized", "wrong-answer"}:
        output.say(_FOR_ANYONE if overview.is_public else _FOR_A_BOOK)
    for kind, advice in _BY_KIND.items():
        if kind in findings.kinds:
            output.say(advice)
    if {"unproven", "wrong-answer"} <= findings.kinds:
        output.say(_UNPROVEN)


def _by_cause(output: Output, overview: "Overview", receipt: str) -> None:
    causes = {cause for at in overview.causes.values() for cause in at}
    remote = not overview.source.startswith("/")
    verb = "put" if overview.by_put else "seal"
    again = [verb, receipt] if overview.has_short_form else [verb, overview.source, receipt]
    moves = [group for group in overview.groups if group.kind == "moved"]
    for down in (group for group in moves if not group.path and "deleted" not in causes):
        inner = f"{down.location.rstrip('/')}/{os.fsdecode(down.to[:-1])}"
        output.advise(
            "A slash was missing after rsync's source, or the like. Move the files up, or record "
            "where they are:",
            pasteable("repair", receipt, "--replace", f"{down.location}={inner}"),
        )
    if "damage" in causes:
        output.advise(
            "Keep your other copies. This mends the host from the source, another copy, parity or "
            "recovery data" + (", given with --from:" if remote else ":"),
            pasteable("repair", receipt),
        )
    if "deleted" in causes:
        output.advise(
            "What is missing or moved is not at its place in the source either. If you deleted or "
            "renamed it on purpose, say so; if not, look for another copy:",
            pasteable(*again, "--prune"),
        )
    elif remote and (moves or any(group.kind == "missing" for group in overview.groups)):
        output.advise("If files were removed there on purpose:", pasteable(*again, "--prune"))
    elif any(group.path for group in moves):
        output.advise(
            "Files were moved on the host. Move them back, or make them anew at their places:",
            pasteable("repair", receipt),
        )
    elif causes & {"edited", "unsealed"}:
        output.advise("The source has changed since it was sealed:", pasteable(*again))
    if "grown" in causes:
        output.advise(
            "Files at the source were appended to. Once nothing writes to them any more:",
            pasteable(*again, "--accept-changes"),
        )
    if "unsent" in causes and not (overview.by_put and causes & {"deleted", "edited", "unsealed"}):
        behind = ", ".join(show(at) for at, own in overview.causes.items() if "unsent" in own)
        output.advise(
            f"The copy at {behind} is only behind. Copy the new files there, or run:",
            pasteable(*again) if overview.by_put else pasteable("repair", receipt),
        )
    if "pruned" in causes:
        output.advise(
            "Pruned files are still on the host. To remove them:", pasteable(*again, "--delete")
        )
    if "unknown" in causes:
        output.say("Extra files are not in the receipt, so nothing is proven about them.")


def on_suspects(output: Output, paths: list[bytes], verb: str, receipt: str, source: str) -> None:
    """`paths` are the first few."""
    if not paths:
        return
    patterns = ["/" + re.sub(r"([*?\[\\ ])", r"\\\1", os.fsdecode(path)) for path in paths]
    output.advise(
        "Bytes that change under an unchanged time look like rot, so the receipt keeps the sealed "
        "version. If you made the change yourself:",
        pasteable(verb, receipt, *(f"--accept={pattern}" for pattern in patterns)),
    )
    if source.startswith("/"):
        only = [f"--only={pattern}" for pattern in patterns] if os.path.isdir(source) else []
        output.advise(
            "If not, this writes the sealed version over it:",
            pasteable("get", receipt, source, *only, "--overwrite"),
        )
