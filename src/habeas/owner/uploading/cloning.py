"""Having hosts make drafts from what they hold already, so that it need not be sent."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from habeas.entries import Entry, same_time
from habeas.field import ELEMENT
from habeas.owner.copies import Copy
from habeas.owner.sealing.steps import Step, Steps
from habeas.owner.stripes import Run
from habeas.owner.uploading.admission import Admitted
from habeas.owner.writing.gate import Gate
from habeas.owner.writing.writer import Writer, host_mode
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Part, Twin


class Move(NamedTuple):
    entry: Entry
    origin: bytes
    tags: bytes
    link: bool  # the old name is about to go, so both may share one file meanwhile


def clone_moved(gate: Gate, moves: list[Move]) -> set[bytes]:
    """Returns the paths that now have drafts."""
    copy, expected = gate.copy, gate.copy.expected
    holdings, pages = copy.ledger.holdings(), copy.receipt.pages
    can_patch = "patch" in copy.storage.offers
    twins, paths, attributes = [], [], {}
    for entry, origin, tags, link in moves:
        name, old = copy.names.standing_for(origin), holdings.version(origin)
        if (
            gate.lot in copy.shelf.lots
            and (row := copy.shelf.find(gate.lot, origin))
            and not row.former.is_raw
        ):
            name, old, link = copy.shelf.name(row), row.former.entry, True
        if not (old and old.size == entry.size and pages.all_tags(old) == tags):
            continue
        same = old.mode == entry.mode and same_time(old.mtime, entry.mtime)
        twins.append(twin := Twin(name, expected.size(old), copy.draft(entry.path), link and same))
        paths.append(entry.path)
        if not same and can_patch:
            attributes[entry.path] = Part(
                twin.draft, 0, b"", twin.size, host_mode(entry), entry.mtime
            )
    failed = gate.clone(twins)
    made = {path for index, path in enumerate(paths) if index not in failed}
    gate.write_all([part for path, part in attributes.items() if path in made])
    return made


def clone_bases(writer: Writer, copy: Copy, nth: int, changed: Mapping[bytes, Admitted]) -> None:
    """Where that fails, the base is dropped, and all of the file is sent."""
    expected = copy.expected
    paths = [path for path, admitted in changed.items() if nth in admitted.bases]
    twins = [
        Twin(
            copy.names.standing_for(path),
            expected.size(changed[path].bases[nth]),
            copy.draft(path),
            False,
        )
        for path in paths
    ]
    for index in writer.clone(twins):
        del changed[paths[index]].bases[nth]


class Unchanged:
    """The plan has read a file that kept its size, so most of it need not be read again."""

    def __init__(self, receipt: Receipt, steps: Steps) -> None:
        self._receipt, self._steps = receipt, steps
        self._step: Step | None = None

    def tags(self, run: Run, bases: Iterable[Entry]) -> bytes:
        """Those of the run if every base has the same, and else none."""
        entry, data = run.entry, self._receipt.head.layout.data
        if self._step is None or self._step.entry.path != entry.path:
            self._step = self._steps.find(entry.path)
        step = self._step
        if not (step and step.tags and step.entry.stamp == entry.stamp):
            return b""
        first, count = run.first * data, (run.end - run.first) * data
        tags = step.tags[first * ELEMENT : (first + count) * ELEMENT]
        for base in bases:
            if base.size != entry.size or self._receipt.tags(base, first, count) != tags:
                return b""
        return tags
