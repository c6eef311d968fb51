"""One life: draws each step, and puts each command through the checks that all share."""

import os
import random
import shutil
import time
from collections import Counter
from glob import glob

from support.living import commands, keeping, mishaps, require, user
from support.living.claims import Claims
from support.living.driver import KEEPS
from support.living.losses import Losses
from support.living.obeying import obey, obey_until_proven
from support.living.world import Setup, World, all_files_in, folded, has_room, is_matched, links_in

YEAR = 365 * 86400 * 10**9
JUMPS = 3  # more might add up to the time for which a doubtful file is kept
READERS = ("audit", "get", "diff", "protect", "ls")


def draw_setup(rng):
    hosts, parity = rng.choice([(1, None)] * 3 + [(2, None)] * 4 + [(2, 0), (3, 1), (3, 1), (4, 2)])
    kinds = rng.choice([[""], [""], ["", "c", "u", "cu", "r", "h", "chrs", "chrs"]])
    calm = rng.random() < 0.15
    disks = tuple("" if calm else rng.choice(kinds) for _ in range(hosts))
    return Setup(
        hosts,
        parity,
        disks,
        keep=rng.random() < 0.5 and KEEPS,
        remote=rng.choice([None] * 13 + ["source", "source", "host"]),
        inner_disk=rng.random() < 0.4 and not calm,
        odd_names=rng.random() < (0.85 if any(disks) else 0.3),
        calm=calm,
    )


def jump(life):
    if life.jumps < JUMPS:
        life.jumps += 1
        life.clock = life.rng.choice([0, YEAR, -YEAR])
        return f"to {life.clock // YEAR:+} years"


def back_up(life):
    life.world.sealed()  # which plays back the journal of a killed command
    return shutil.copy("r", "old")


class Life:
    def __init__(self, seed, driver, verbose):
        self.rng = random.Random(seed)
        self.world = World(draw_setup(self.rng))
        self.losses, self.claims = Losses(self.world), Claims(self)
        self._driver, self._verbose = driver, verbose
        self.log, self.seen, self.steps = [], Counter(), 0
        self.clock, self.jumps, self.summer = 0, 0, False
        self.moment = 0  # when the last command ended, by its clock
        self.times_seen = None  # of the source's folders, by the last put that passed
        self.audited = None  # what the last audit of our own has passed
        self.known = {}  # by location and path: the sealed bytes and the host's, when last reported
        self.archived, self.ever_archived = set(), set()
        self._armed = self._ever_armed = False  # a short form may remember --delete

    def begin(self):
        world = self.world
        for name in user.NAMES:
            world.write(f"s/{name}", user.some_content(self.rng))
        if world.setup.odd_names:
            world.write(f"s/k{user.NFC}/{user.NFC}", user.some_content(self.rng))
        for number in [0] if world.spread else world.numbers:
            words, numbers = commands.long_form(world, number)
            words += ["--keep", "forever"] if world.setup.keep else []
            done = commands.run_put(self, words, numbers, kill=False)
            require(done.status == 0, "the first put fails", done.lines)

    def step(self):
        world, logged = self.world, len(self.log)
        weights = {
            **commands.COMMANDS,
            **keeping.COMMANDS,
            obey: 1,
            obey_until_proven: 1,
            jump: 1,
            mishaps.remount: 10,
        }
        if not world.away:
            weights |= user.CHANGES
        if world.setup.calm:
            weights |= dict.fromkeys(
                [commands.forget, commands.undo, keeping.archive, obey, user.exclude], 0
            )
        else:
            weights |= mishaps.MISHAPS | {back_up: 1} | ({} if world.away else user.TROUBLES)
        self.steps += 1
        while len(self.log) == logged:
            (action,) = self.rng.choices(list(weights), list(weights.values()))
            if done := action(self):
                self.note(f"{action.__name__} {done}")
                self.seen[action.__name__] += 1

    def end(self):
        world = self.world
        mishaps.remount(self)
        self.note("the end: all is mounted")
        self.claims.check(everything=True)
        if world.setup.calm:
            words = ["r", "--prune", "--delete", "--accept-changes", "--max-change", "100"]
            done = commands.run_put(self, words, world.numbers, kill=False)
            require(done.status == 0, "put is stuck, with nothing wrong", done.lines)
            if KEEPS:
                done = self.run("audit", "r", "--kept", kill=False)
                require(done.status == 0, "sound kept files fail their audit", done.lines)

    def note(self, line):
        self.log.append(f"{self.steps:4} {line}")
        if self._verbose:
            print(self.log[-1])

    def ask(self, *words, kill_at=None, plain=False):
        """With no checks."""
        return self._driver.run(words, self.world.environment(), self.clock, kill_at, plain)

    def run(self, *words, kill=True, changes_source=False, plain=False):
        world, receipt = self.world, words[2 if words[1] == self.world.source else 1]
        kill_at = None
        if kill and self.rng.random() < 0.15:
            kill_at = self.rng.randint(1, self.rng.choice([6, 10 + 12 * len(world.numbers)]))
        source, undo_files = (all_files_in("s"), links_in("s")), _undo_files()
        for file in source[0].values():
            world.may_seal(file.content)
        disks, before = world.disks(), world.sealed(receipt)
        shown = (
            [all_files_in(folder) for folder in world.folders] if not world.is_in_order() else []
        )
        self._forget_stale()

        self.note(" ".join(words) + (f" (to be killed at {kill_at})" if kill_at else ""))
        done = self.ask(*words, kill_at=kill_at, plain=plain)
        self.moment = time.time_ns() + self.clock
        self.log[-1] += f": {done.status}"
        self.seen[f"{words[0]} {done.status}"] += 1
        if done.status < 0 and world.setup.remote == "host":
            time.sleep(0.2)  # for the host to end too

        now, after = world.disks(), world.sealed(receipt)
        if words[0] == "archive" and done.status < 0:
            _remove_probes(source[0])
        same_source = (all_files_in("s"), links_in("s")) == source
        require(changes_source or same_source, "the source was changed")
        for name, was in world.snapshots.items():
            require(all_files_in(name) == was, "a snapshot was changed", name)
        require(words[0] == "undo" or undo_files <= _undo_files(), "an undo file was deleted")
        if "--dry-run" in words or words[0] in READERS:
            require((disks, before) == (now, after), "it was to write nothing")
        elif receipt == "r":
            self._note_change(words, done, before, after, disks)
        if receipt == "old":  # the real receipt cannot know what it did
            self._note_harm(disks, now)
        elif words[0] == "undo":  # the user has asked for what a repair overwrote
            self._note_harm(disks, now, dict(before.files.items() & after.files.items()))
        self._note_wrong_disks(shown)
        if lost := self.losses.lost(disks, now, after.files, before.staged):
            self._check_undo_has(receipt, _undo_files() - undo_files, lost)
        if receipt == "r" and "--dry-run" not in words:
            self._check_entries(words, before, after, _undo_files() - undo_files)
            self._learn(words, done, after.files)
        if (disks, before) != (now, after) or words[0] in ("put", "undo", "forget"):
            self.claims.check()
        self._check_status()
        return done

    def _note_change(self, words, done, before, after, disks):
        name, long = words[0], words[1] == self.world.source
        asks = "--delete" in words
        if name == "put" and long:
            self._armed = asks or (self._armed and done.status != 0)
            self._ever_armed |= asks
        elif name == "undo":
            self._armed = self._ever_armed
        deleting = name == "put" and (asks or (self._armed and not long))
        self.losses.note_run(words, done.status, before.files, after.files, deleting)
        self.claims.note_sealed(after.files)
        if name in ("put", "seal", "undo"):
            self.times_seen = None
        if name == "forget":
            top = words[-1][1:] if words[-1].startswith("/") else ""
            self.claims.note_forgotten(top, self.losses.note_forgotten(top, disks), after.files)
            if "--kept" not in words:
                self.archived = {path for path in self.archived if not is_matched(path, top)}
        if (before.files, before.links) != (after.files, after.links):
            if done.status >= 0:
                self.claims.trees[self.moment] = after
            for path, file in after.files.items():
                if before.files.get(path) != file:
                    self.claims.note_moment(file.content, self.moment)

    def _note_harm(self, before, after, only=None):
        for disk, files in before.items():
            names = only and {folded(path, "cu") for path in only}
            for path, file in files.items():
                if after[disk].get(path) != file and (only is None or folded(path, "cu") in names):
                    self.claims.harm(disk, file.content)

    def _note_wrong_disks(self, shown):
        """The receipt cannot know that it wrote to another disk than it meant."""
        world = self.world
        for number, files in enumerate(shown):
            if world.disk_at(number) != number and files != all_files_in(world.folders[number]):
                self.claims.distrust(number)
                self.claims.distrust(world.disk_at(number))

    def _check_undo_has(self, receipt, undo_files, lost):
        spare = self.world.spare_receipt(receipt)
        for name in sorted(undo_files):
            self.ask("undo", spare, shutil.copy(name, "spare"), "--to", f"spare/back/{name}")
        back = {file.content for file in all_files_in("spare/back").values()}
        for disk, path, content, what in lost:
            require(content in back, f"destroyed {what}", f"{path} on disk {disk}")
        self.seen["had back from an undo file"] += 1

    def _check_entries(self, words, before, after, undo_files):
        name = words[0]
        if name == "undo":
            self.archived.clear()
            return
        for path in sorted(self.archived):
            now = after.files.get(path)
            if not now or now.content != before.files[path].content:
                taken = os.path.lexists(f"s/{path}") or not has_room(f"s/{path}")
                meant = name == "patch" or ("--accept-changes" in words and taken)
                require(meant, "pruned or replaced an archived file", path)
                self.archived.remove(path)
        contents = {file.content for file in after.files.values()}
        dropped = {
            path
            for path, file in before.files.items()
            if path not in {*after.files, *before.staged} and file.content not in contents
        }
        deleting = name == "put" and ("--delete" in words or self._armed)
        if dropped and not deleting:
            left = dropped - self._can_come_back(undo_files)
            require(not left, "dropped entries for good", left)

    def _can_come_back(self, undo_files):
        spare = self.world.spare_receipt()
        lines = self.ask("ls", spare, "--kept").of("kept") if KEEPS else []
        for name in sorted(undo_files):
            lines += self.ask("undo", spare, shutil.copy(name, "spare"), "--dry-run").of("undone")
        return {line["path"] for line in lines}

    def _learn(self, words, done, sealed):
        world = self.world
        if words[0] in ("put", "repair") or words == ("audit", "r"):
            for line in done.of("location"):
                if line["verdict"] == "proven" and line["location"] in world.locations:
                    number = world.locations.index(line["location"])
                    self.claims.note_proven(number, sealed, self.moment)
        if "--as-of" in words or "--kept" in words:
            return  # their findings may be about other versions
        for finding in done.of("finding"):
            if finding["kind"] in commands.HARM and finding.get("location") in world.locations:
                number = world.locations.index(finding["location"])
                if words[0] == "protect" and world.disk_at(number) != number:
                    continue  # it says that no copy had this, and has not seen that disk there
                wrong = world.wrong_at(number, sealed)
                if (path := finding.get("path")) in wrong:
                    self.known[number, path] = (sealed[path].content, wrong[path])

    def _forget_stale(self):
        """A finding is about those very bytes."""
        sealed = self.world.sealed().files
        wrong = {n: self.world.wrong_at(n, sealed) for n in {number for number, _ in self.known}}
        self.known = {
            (number, path): was
            for (number, path), was in self.known.items()
            if path in wrong[number] and was == (sealed[path].content, wrong[number][path])
        }

    def _check_status(self):
        self._forget_stale()
        if self.known:
            findings = self.ask("status", "r").of("finding")
            shown = {(finding["location"], finding.get("path")) for finding in findings}
            for number, path in self.known:
                found = (self.world.locations[number], path) in shown
                require(found, "status has forgotten a finding", f"{path} at location {number}")


def _undo_files():
    return {name for name in glob("*.??do-*") if name.rpartition("do-")[2].isdigit()}


def _remove_probes(before):
    """A killed archive may leave an empty draft, with which it tells the source from a copy."""
    for path, file in all_files_in("s").items():
        if ".habeas-" in path and not file.content and path not in before:
            os.remove(f"s/{path}")
