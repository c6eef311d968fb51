"""What `get` must still give: all that was proven, unless a disk lost it or the user dropped it.

Without `--keep`, that holds for as long as it is sealed.
"""

import shutil
from collections import defaultdict
from datetime import UTC, datetime, timedelta

from support.living import require
from support.living.world import files_in, is_matched, links_in


class Claims:
    def __init__(self, life):
        self._life, self._world = life, life.world
        self._disks = defaultdict(set)  # by path and content: where it was proven, and is unharmed
        self._moments = defaultdict(list)  # by content: when it was proven
        self._checked = {}  # by content: where its bytes lay when `get` last gave it
        self.trees = {}  # by moment: what a command that changed the receipt left sealed

    def note_proven(self, number, files, moment):
        world = self._world
        if world.disk_at(number) == number:
            wrong = world.wrong_at(number, files)
            for path, (content, _) in files.items():
                if content and path not in wrong:
                    self._disks[path, content].add(number)
                    self.note_moment(content, moment)

    def note_moment(self, content, moment):
        if moment not in self._moments[content]:
            self._moments[content].append(moment)

    def note_sealed(self, files):
        if not self._world.setup.keep:
            self._drop(lambda path, content: files.get(path, (None,))[0] != content)

    def note_forgotten(self, top, pieces, sealed):
        """What is still sealed stays owed."""
        world = self._world
        named = {content for path, content in self._disks if is_matched(path, top)}
        self._drop(
            lambda path, content: (
                sealed.get(path, (None,))[0] != content
                and (
                    content in named
                    or any(world.piece(content, n) in pieces for n in world.numbers)
                )
            )
        )

    def is_proven(self, disk, path, content):
        return disk in self._disks.get((path, content), ())

    def harm(self, disk, piece):
        for (_, content), disks in self._disks.items():
            if self._world.piece(content, disk) == piece:
                disks.discard(disk)

    def distrust(self, disk):
        for disks in self._disks.values():
            disks.discard(disk)

    def _drop(self, test):
        for claim in [claim for claim in self._disks if test(*claim)]:
            del self._disks[claim]

    def check(self, *, everything=False):
        """Unless `everything`, only what has moved on a disk or in the receipt."""
        world = self._world
        if not world.is_in_order():
            return
        owed = {claim for claim, disks in self._disks.items() if len(disks) >= world.data}
        sealed, disks = world.sealed().files, world.disks()
        states = {content: self._state(content, sealed, disks) for _, content in owed}
        due = {c for c, state in states.items() if everything or self._checked.get(c) != state}
        if due & {file.content for file in sealed.values()}:
            due -= self.fetch()
        tried = set()
        for content in sorted(due):
            paths = sorted(path for path, other in owed if other == content)
            for moment in self._moments[content] if world.setup.keep else ():
                if content in due and moment not in tried:
                    tried.add(moment)
                    due -= self.fetch(moment)
            where = f"{paths}, {len(content)} bytes, at {states[content][1]}"
            require(content not in due, "get cannot give what was proven", where)
        self._checked = states

    def _state(self, content, sealed, disks):
        names = [path for path, file in sealed.items() if file.content == content]
        return names, [
            (disk, path)
            for disk, files in disks.items()
            for path, file in files.items()
            if file.content == self._world.piece(content, disk)
        ]

    def fetch(self, moment=None):
        """The contents that `get` gives."""
        options = ["--as-of", in_iso(moment)] if moment else []
        done = self._life.ask("get", self._world.spare_receipt(), "spare/back", *options)
        tree = self.trees.get(moment) if moment else self._world.sealed()
        self._life.seen["checked by get --as-of" if moment else "checked by get"] += 1
        if tree:
            check_restored(done, "spare/back", tree)
        contents = {file.content for file in files_in("spare/back").values()}
        shutil.rmtree("spare")
        return contents


def check_restored(done, folder, tree):
    back = files_in(folder)
    for path, (content, _) in back.items():
        require(tree.files.get(path, (None,))[0] == content, "get gave wrong bytes", path)
    if done.status == 0:
        lacking = tree.files.keys() - back.keys()
        lacking |= tree.links.items() - links_in(folder).items()
        require(not lacking, "a false pass of get", lacking)


def in_iso(moment):
    epoch = datetime.fromtimestamp(0, UTC)
    return (epoch + timedelta(microseconds=moment // 1000)).isoformat()
