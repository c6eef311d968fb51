"""What may leave a disk, judged by what the user did and not by what Habeas made of it.

Bytes are gone if the disk has them under no name. With `--keep forever` only what the user told
Habeas to forget may go. Without, so may what they edited, and what they deleted if they then asked
for `--delete`. What no one could tell from an edit or a deletion counts as one.
"""

from dataclasses import dataclass

from support.living import require
from support.living.user import HOUR
from support.living.world import KEPT, File, folded, is_matched


@dataclass
class Former:
    """A version that has left the receipt."""

    path: str
    file: File
    why: str  # "edited", "deleted", "hidden", "patched" or "forgotten"
    delete_asked: bool = False


class Losses:
    def __init__(self, world):
        self._world = world
        self.names = set()  # all that were ever sealed
        self.gone = set()  # sealed paths that a whole run has seen missing
        self._formers = []
        self._contents = set()  # all that were ever sealed
        self._foreign = {}  # bytes that Habeas did not write, with those that they replaced
        self._shown = set()  # all bytes that a disk has had under a plain name
        self._accepted = set()  # times of files whose bytes the user has vouched for
        self._dropped = set()  # bytes of kept files that the user has dropped

    def note_foreign(self, content, replaced=None):
        self._foreign.setdefault(content, set()).add(replaced)

    def note_forgotten(self, top, disks):
        """Returns the bytes of the kept files that this may drop."""
        for former in self._formers:
            if is_matched(former.path, top):
                former.why = "forgotten"
        dropped = {
            file.content
            for files in disks.values()
            for path, file in files.items()
            if path.startswith(KEPT)
            and is_matched(folded(path.split("/", 2)[-1], "cu"), folded(top, "cu"))
        }
        self._dropped |= dropped
        return dropped

    def note_run(self, words, status, before, after, deleting):
        source, accepts = self._world.visible(), "--accept-changes" in words
        if accepts:
            known = [*before.values(), *(former.file for former in self._formers)]
            self._accepted |= {
                new.mtime % HOUR
                for new in source.values()
                for old in known
                if (new.mtime - old.mtime) % HOUR == 0 and new.content != old.content
            }
        for path, old in before.items():
            new = after.get(path)
            if not new or new.content != old.content:
                rot = new and new.mtime == old.mtime and words[0] in ("put", "seal")
                require(accepts or not rot, "rot was sealed", path)
                self._formers.append(Former(path, old, self._why(words[0], path, new)))
                self.gone.discard(path)
        for former in self._formers:
            former.delete_asked |= deleting
        self.names |= after.keys()
        self._contents |= {file.content for file in after.values()}
        whole_run = words[0] in ("put", "seal") and status == 0
        for path, file in after.items():
            there = source.get(path)
            back = there and (there.content == file.content or there.mtime == file.mtime)
            if back or words[0] == "undo":
                self.gone.discard(path)
            elif whole_run and not there and not self._world.is_hidden(path):
                self.gone.add(path)

    def _why(self, command, path, new):
        if command in ("forget", "patch"):
            return "forgotten" if command == "forget" else "patched"
        if command == "undo" or (new and path not in self.gone):
            return "edited"
        return "hidden" if self._world.is_hidden(path) else "deleted"

    def lost(self, before, after, sealed, staged):
        """Each as the disk, the path, the bytes, and what they were."""
        found = []
        for disk, files in before.items():
            left = {b"", *(file.content for file in after[disk].values())}
            self._shown |= {(disk, f.content) for p, f in files.items() if ".habeas-" not in p}
            for path, (content, _) in files.items():
                if content in left:
                    continue
                if _is_ours(path) or not (
                    (disk, content) in self._shown or content in self._foreign
                ):
                    what = self._is_needed(disk, content, sealed, staged) and "a staged draft"
                else:
                    what = self._objection(disk, path, content, sealed, left)
                if what:
                    found.append((disk, path, content, what))
        return found

    def _is_needed(self, disk, content, sealed, staged):
        at_source = {file.content for file in self._world.visible().values()}
        wanted = {sealed[path].content for path in staged & sealed.keys()} - at_source
        return self._is_among(content, wanted)

    def _objection(self, disk, path, content, sealed, left):
        world = self._world
        if path in sealed and world.piece(sealed[path].content, disk) == content:
            return "a sealed file"
        if content not in self._foreign and not self._is_among(content, self._contents):
            return None  # half written by a command that was killed
        # Damage to a version that may go need not be kept.
        lineage = {content}
        while more := {old for new in lineage for old in self._foreign.get(new, ())} - lineage:
            lineage |= more
        if lineage & self._dropped:
            return None
        formers = [
            former
            for former in self._formers
            if any(self._is_among(one, [former.file.content]) for one in lineage)
        ]
        if formers and (lineage & left) - {b""}:
            return None  # the file has moved, and is sound under its new name
        objections = [self._objection_to(former) for former in formers]
        if not objections:
            return (
                "bytes that Habeas did not write" if content in self._foreign else "a sealed file"
            )
        return all(objections) and objections[-1]

    def _is_among(self, piece, contents):
        world = self._world
        return any(world.piece(c, n) == piece for c in contents for n in world.numbers)

    def _objection_to(self, former):
        world, old = self._world, former.file
        if former.why == "forgotten":
            return None
        if world.setup.keep:
            return "a version under --keep forever"
        if former.why == "patched":
            return None
        if former.why == "hidden" and world.really_has(former.path):
            return "a file that was unmounted or excluded"
        if former.why != "edited" and not former.delete_asked:
            return "a deleted file, without --delete"
        for path, (content, mtime) in world.visible().items():
            shifts = (0, HOUR) if path == former.path else (0,)
            if abs(mtime - old.mtime) in shifts and len(content) == len(old.content):
                if content == old.content:
                    return "a file that the source still has"
                if mtime % HOUR not in self._accepted:
                    return "the sound version of a rotted file"
        return None


def _is_ours(path):
    """A draft, or a spread's note or catalogue."""
    return ".habeas-" in path.removeprefix(KEPT)
