"""A plan's changes as lines, and the question before a drastic one."""

import os
import sys
from collections.abc import Callable
from typing import Any, Self

from habeas.cli import terminal
from habeas.cli.output import Output, path_fields
from habeas.cli.spool import CappedList
from habeas.entries import folders_apart, parent_of
from habeas.owner.results import Change, Changes, UndoFile
from habeas.text import count, pasteable, show, show_size

_KINDS = ("new", "changed", "moved", "gone", "suspect")
_FEW = 10


class ChangePrinter:
    """Programs get each change as it comes. People get them sorted, at `flush` or at the end.

    What is suspect or accepted is always named, and comes first. Files that moved with their
    folder make one line, and so do many like changes in one folder.
    """

    def __init__(self, output: Output, *, with_new: bool) -> None:
        self._output, self._with_new = output, with_new or output.everything
        self._lists = {
            label: CappedList(output, label, whole=label in ("suspect", "accepted"))
            for label in ("suspect", "accepted", "changed", "gone", "now excluded", "moved", "new")
        }
        self.suspects: list[bytes] = []  # the first few that are held back under their own name
        self._row: tuple[str, list[bytes], int] | None = None  # like changes in one folder so far
        self._move: tuple[tuple[bytes, bytes], Change, int] | None = None  # the row of moves so far

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.flush()

    def __call__(self, change: Change) -> None:
        if change.kind == "new" and not (self._with_new or self._output.as_json):
            return
        held = change.kind == "suspect" and not (change.accepted or change.origin)
        if held and len(self.suspects) < _FEW:
            self.suspects.append(change.path)
        if self._output.as_json:
            self._output.emit("change", **_fields(change))
        elif change.kind == "moved" and change.origin:
            folders = folders_apart(change.origin, change.path)
            if self._move and self._move[0] == folders and folders != (b"", b""):
                self._move = (folders, self._move[1], self._move[2] + 1)
            else:
                self._end_move()
                self._move = (folders, change, 1)
        else:
            self._add(change)

    def flush(self) -> None:
        self._end_move()
        self._end_row()
        for lines in self._lists.values():
            lines.flush()

    def _add(self, change: Change) -> None:
        label = _label(change)
        path = change.path
        if self._output.everything or label in ("suspect", "accepted"):
            origin = f" (from {show(change.origin)})" if change.origin else ""
            self._lists[label].add(show(path) + origin)
        elif self._row and (self._row[0], parent_of(self._row[1][0])) == (label, parent_of(path)):
            self._row = (label, [*self._row[1], path][:_FEW], self._row[2] + 1)
        else:
            self._end_row()
            self._row = (label, [path], 1)

    def _end_row(self) -> None:
        if self._row:
            label, paths, files = self._row
            if files > _FEW:
                self._lists[label].add(f"{files:,} files in {show(parent_of(paths[0]) or b'./')}")
            else:
                for path in paths:
                    self._lists[label].add(show(path))
        self._row = None

    def _end_move(self) -> None:
        if self._move:
            (old, new), first, files = self._move
            line = f"{show(first.path)} (from {show(first.origin or b'')})"
            if files > 1:
                line = f"{show(new or b'./')} ({count(files, 'file')}, from {show(old or b'./')})"
            self._lists["moved"].add(line)
        self._move = None


def tally(changes: Changes) -> str:
    counts = [f"{getattr(changes, kind):,} {kind}" for kind in _KINDS if getattr(changes, kind)]
    return f"Changes: {', '.join(counts) or 'none'}."


def summary(changes: Changes) -> dict[str, Any]:
    return {"changes": {kind: getattr(changes, kind) for kind in _KINDS}}


def asker(receipt: str, *before: Callable[[], None]) -> Callable[[Changes], bool] | None:
    """None where there is no one to ask. `before` readies the screen."""
    if not _can_ask():
        return None

    def ask(changes: Changes) -> bool:
        for step in before:
            step()
        question = (
            f"{tally(changes)}\nThis would replace or drop {changes.share:.0%} of {show(receipt)}. "
            "Is the source the right one, and sound? Go on? [y/N]"
        )
        return _answer(question) in ("y", "yes")

    return ask


def ask_to_keep(output: Output) -> str | None:
    """For a new receipt. Returns the value for --keep."""
    if output.quiet or output.as_json or not _can_ask():
        return None
    answer = _answer("Should the hosts keep replaced and deleted files for 30 days? [Y/n]")
    return None if answer in ("n", "no") else "30d"


def ask_to_mirror(output: Output, hosts: int) -> bool:
    if output.quiet or output.as_json or not _can_ask():
        return False
    answer = _answer(
        f"Should each of the {hosts} locations be a mirror, with a whole copy? If not, each gets a "
        "piece of every file, and losing one loses all. [Y/n]"
    )
    return answer not in ("n", "no")


def source_asker(receipt: str, before: Callable[[], None]) -> Callable[[str, str], bool] | None:
    if not _can_ask():
        return None

    def ask(last: str, new: str) -> bool:
        before()
        question = f"The source of {show(receipt)} is {show(last)}. Change it to {show(new)}?"
        return _answer(f"{question} [y/N]") in ("y", "yes")

    return ask


def _can_ask() -> bool:
    return bool(sys.stdin and sys.stderr and sys.stdin.isatty() and sys.stderr.isatty())


def _answer(question: str) -> str:
    sys.stderr.write(terminal.wrapped(question, sys.stderr) + " ")
    sys.stderr.flush()
    return sys.stdin.readline().strip().lower()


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


def _label(change: Change) -> str:
    if change.accepted:
        return "accepted"
    return "now excluded" if change.excluded else change.kind


def _fields(change: Change) -> dict[str, Any]:
    fields: dict[str, Any] = {"kind": change.kind, **path_fields(change.path)}
    if change.origin:
        fields |= path_fields(change.origin, "from")
    if change.accepted:
        fields["accepted"] = True
    if change.excluded:
        fields["excluded"] = True
    return fields
