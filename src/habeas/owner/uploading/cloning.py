"""Having hosts make drafts from what they hold already, so that it need not be sent."""

from collections.abc import Iterable, Mapping

from habeas.entries import Entry, same_time
from habeas.field import ELEMENT
from habeas.owner.copies import Copy
from habeas.owner.sealing.steps import Step, Steps
from habeas.owner.stripes import Run
from habeas.owner.uploading.admission import Admitted
from habeas.owner.writing.writer import Writer, host_mode
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Part, Twin


def clone_moved(
    writer: Writer, copy: Copy, moved: list[tuple[Entry, Entry]], link: bool
) -> set[bytes]:
    """Each is a file, and the sealed one that it equals. Returns the paths that now have drafts.

    With `link`, the old names are about to go, so both names may share one file meanwhile.
    """
    storage = copy.storage
    expected = copy.expected
    twins = []
    attributes = {}
    for entry, old in moved:
        same = same_time(old.mtime, entry.mtime) and old.mode == entry.mode
        twin = Twin(old.path, expected.size(old), copy.draft(entry.path), link and same)
        twins.append(twin)
        if not same and "patch" in storage.offers:
            attributes[entry.path] = Part(
                twin.draft, 0, b"", twin.size, host_mode(entry), entry.mtime
            )
    failed = writer.clone(twins)
    made = {entry.path for index, (entry, _) in enumerate(moved) if index not in failed}
    writer.write_all([part for path, part in attributes.items() if path in made])
    return made


def clone_bases(writer: Writer, copy: Copy, nth: int, changed: Mapping[bytes, Admitted]) -> None:
    """Where that fails, the base is dropped, and all of the file is sent."""
    expected = copy.expected
    twins = [
        Twin(path, expected.size(admitted.bases[nth]), copy.draft(path), False)
        for path, admitted in changed.items()
        if nth in admitted.bases
    ]
    for index in writer.clone(twins):
        del changed[twins[index].path].bases[nth]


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
