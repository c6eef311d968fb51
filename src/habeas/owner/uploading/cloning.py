"""Having hosts make drafts from what they hold already, so that it need not be sent."""

from collections.abc import Iterable, Mapping

from habeas.entries import Entry, draft_of, same_time
from habeas.field import ELEMENT
from habeas.owner import copies
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.sealing.steps import Step, Steps
from habeas.owner.stripes import Run
from habeas.owner.uploading.admission import Admitted
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Meter, Part, Twin


def clone_moved(
    receipt: Receipt, copy: Copy, moved: list[tuple[Entry, Entry]], link: bool
) -> set[bytes]:
    """Each is a file, and the sealed one that it equals. Returns the paths that now have drafts.

    With `link`, the old names are about to go, so both names may share one file meanwhile.
    """
    storage = copy.storage
    expected = Expected(receipt, copy.piece)
    if "clone" not in storage.offers:
        return set()
    label = receipt.head.label_at(copy.piece)
    twins = []
    attributes = {}
    for entry, old in moved:
        same = same_time(old.mtime, entry.mtime) and old.mode == entry.mode
        twin = Twin(old.path, expected.size(old), draft_of(entry.path, label), link and same)
        twins.append(twin)
        if not same and "patch" in storage.offers:
            attributes[entry.path] = Part(
                twin.draft, 0, b"", twin.size, copies.host_mode(entry), entry.mtime
            )
    failed = set(storage.clone(twins, Meter()))
    made = {entry.path for index, (entry, _) in enumerate(moved) if index not in failed}
    if parts := [part for path, part in attributes.items() if path in made]:
        storage.write(parts)
    return made


def clone_bases(receipt: Receipt, copy: Copy, slot: int, changed: Mapping[bytes, Admitted]) -> None:
    """Where that fails, the base is dropped, and all of the file is sent."""
    expected = Expected(receipt, copy.piece)
    label = receipt.head.label_at(copy.piece)
    twins = [
        Twin(path, expected.size(admitted.bases[slot]), draft_of(path, label), False)
        for path, admitted in changed.items()
        if slot in admitted.bases
    ]
    if twins:
        for index in copy.storage.clone(twins, Meter()):
            del changed[twins[index].path].bases[slot]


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
