"""A plan's changes as lines, and the question before a drastic one."""

import os
import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

from habeas.cli.output import Output, path_fields
from habeas.owner.results import Change, Changes, UndoFile
from habeas.text import count, pasteable, show, show_size

_SHOWN = 10  # of each kind, unless all are asked for
_KINDS = ("new", "changed", "moved", "gone", "suspect")


class ChangePrinter:
    """What is suspect or accepted is always named."""

    def __init__(self, output: Output, *, everything: bool) -> None:
        self._output, self._everything = output, everything
        self._seen: Counter[str] = Counter()

    def __call__(self, change: Change) -> None:
        if self._output.as_json:
            self._output.emit("change", **_fields(change))
            return
        self._seen[change.kind] += 1
        ordinary = change.kind != "suspect" and not change.accepted
        if (
            ordinary
            and not self._everything
            and (change.kind == "new" or self._seen[change.kind] > _SHOWN)
        ):
            return
        origin = f" (from {show(change.origin)})" if change.origin else ""
        label = "accepted" if change.accepted else change.kind
        self._output.say(f"{label:<12} {show(change.path)}{origin}")


def tally(changes: Changes) -> str:
    counts = [f"{getattr(changes, kind):,} {kind}" for kind in _KINDS if getattr(changes, kind)]
    return f"Changes: {', '.join(counts) or 'none'}."


def summary(changes: Changes) -> dict[str, Any]:
    return {"changes": {kind: getattr(changes, kind) for kind in _KINDS}}


def asker(receipt: str, stop_bars: Callable[[], None]) -> Callable[[Changes], bool] | None:
    """None where there is no one to ask."""
    if not (sys.stdin and sys.stderr and sys.stdin.isatty() and sys.stderr.isatty()):
        return None

    def ask(changes: Changes) -> bool:
        stop_bars()
        sys.stderr.write(
            f"{tally(changes)}\nThis would replace or drop {changes.share:.0%} of {show(receipt)}. "
            "Is the source the right one, and sound? Go on? [y/N] "
        )
        sys.stderr.flush()
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    return ask


def name_undo_file(
    output: Output, undo: UndoFile | None, receipt: str, *, loud: bool = False
) -> dict[str, Any]:
    """Returns the fields for the summary. With `loud`, --quiet does not hold it back."""
    if undo is None:
        return {}
    name = os.path.join(os.path.dirname(receipt), os.path.basename(undo.path))
    name = name if os.path.exists(name) else undo.path
    words = [receipt, name] if undo.path.rpartition(".")[2].startswith("redo") else [receipt]
    command = pasteable("undo", *words)
    text = f"Kept {show(name)} ({show_size(undo.size)}): `{command}` takes this back."
    if undo.older:
        text += (
            f" Beside it: {count(undo.older, 'older undo file')}, {show_size(undo.older_size)}; "
            "delete those that you no longer need."
        )
    # Under a timer, no one would ever see them pile up.
    if output.quiet and (loud or undo.older % 10 == 9):
        output.alert(text)
    else:
        output.say(text)
    return {"undo_file": undo.path, "undo_bytes": undo.size}


def _fields(change: Change) -> dict[str, Any]:
    fields: dict[str, Any] = {"kind": change.kind, **path_fields(change.path)}
    if change.origin:
        fields |= path_fields(change.origin, "from")
    if change.accepted:
        fields["accepted"] = True
    return fields
