"""A whole life of a folder and its copies, at random. Run as `life.py STEPS SEED...`.

After every command, two things must hold. All that could be had before can still be had, from the
disks or by `undo`, unless the user put an edit over it or asked for its deletion. And nothing
passes, or shows as proven, against what the commands so far could know.
"""

import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import chdir, contextmanager
from pathlib import Path

from world import BLOCK, COMMANDS, World, command, files_in

NAMES = ["a", "b", "c", "d/a", "d/e", "d/f/g", "h/i"]
YEAR = 365 * 86400 * 10**9
NEWER = "diff" in COMMANDS  # so that the rest can be run against the first release
HARM = ("damaged", "missing", "resized")


class Life:
    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        hosts, parity = rng.choice([(1, None), (2, None), (2, None), (2, 0), (3, 1), (4, 2)])
        self.world = World(hosts, parity)
        self.log, self.clock, self.seen = [], 0, Counter()
        self.away = None  # the part of the source that is unmounted
        self.accepted = set()  # paths whose suspect bytes the user has taken for an edit
        self.deletes = False  # a short form may remember --delete
        self.known = {}  # by location and path: the sealed bytes and the host's, when last reported
        for name in NAMES[:5]:
            self.world.write(f"s/{name}", self.content())
        for number in range(1 if self.world.spread else hosts):
            assert self.put(number, [], kill=False).status == 0

    def step(self):
        weights = {
            self.edit: 10, self.rename: 3, self.delete: 2, self.rot: 4, self.chmod: 4,
            self.touch: 1, self.unmount_source: 2, self.damage: 8, self.stranger: 3,
            self.unmount: 2, self.swap: 2, self.remount: 8, self.snapshot: 2, self.rsync: 2,
            self.jump: 2, self.back_up: 2, self.put: 16, self.seal: 4, self.audit: 12,
            self.repair: 10, self.get: 2, self.forget: 1, self.undo: 4, self.diff: 3,
            self.protect: 4,
        }  # fmt: skip
        (action,) = self.rng.choices(list(weights), list(weights.values()))
        self.log.append(action.__name__)
        action()
        self.check_status()

    # What happens to the source.

    def content(self):
        rng = self.rng
        data = rng.randbytes(rng.choice([0, 9, BLOCK, 3 * BLOCK + 5, rng.randrange(9 * BLOCK)]))
        return rng.choice([data, data, data, bytes(2 * BLOCK) + data])

    def some_file(self, folder="s"):
        paths = sorted(files_in(folder))
        return Path(folder, self.rng.choice(paths)) if paths else None

    def edit(self):
        path = Path("s", self.rng.choice(NAMES))
        if not self.away:
            old = path.read_bytes() if path.exists() else b""
            ways = [self.content(), old + b"a line", old[: len(old) // 2], old[:-1] + b"!"]
            self.world.write(path, self.rng.choice(ways))

    def rename(self):
        path, new = self.some_file(), Path("s", self.rng.choice(NAMES))
        if path and not self.away and not new.exists():
            new.parent.mkdir(parents=True, exist_ok=True)
            path.rename(new)

    def delete(self):
        if len(files_in("s")) > 2 and not self.away:
            self.some_file().unlink()

    def rot(self):
        if path := self.some_file():
            self.spoil(path, keep_time=True)

    def chmod(self):
        for path in files_in("s"):
            os.chmod(f"s/{path}", self.rng.choice([0o644, 0o600]))

    def touch(self):
        if path := self.some_file():
            os.utime(path, ns=(self.world.now(),) * 2)

    def unmount_source(self):
        folder = self.rng.choice(["s", "s/d"])
        if not self.away and os.path.isdir(folder):
            self.away = folder
            os.rename(folder, "away")
            os.mkdir(folder)
            self.world.write(f"{folder}/.DS_Store", b"junk")
            os.utime(folder, (1, 1))

    # What happens to the disks.

    def spoil(self, path, keep_time):
        before, data = path.stat(), bytearray(path.read_bytes())
        way = self.rng.randrange(4)
        if way == 0 or not data:
            data += b"more"
        elif way == 1:
            del data[self.rng.randrange(len(data)) :]
        else:
            data[self.rng.randrange(len(data))] ^= 1 << self.rng.randrange(8)
        path.write_bytes(data)
        os.utime(path, ns=(before.st_mtime_ns if keep_time else self.world.now(),) * 2)
        self.world.snapshots = {name: files_in(name) for name in self.world.snapshots}

    def some_copy(self):
        return self.rng.choice(sorted(self.world.places.values())) + "/copy"

    def damage(self):
        if (path := self.some_file(self.some_copy())) and self.rng.random() < 0.25:
            path.unlink()
        elif path:
            self.spoil(path, keep_time=self.rng.random() < 0.7)

    def stranger(self):
        path = Path(self.some_copy(), self.rng.choice(NAMES))
        if not path.exists():
            self.world.write(path, b"someone's only copy " + self.rng.randbytes(8))

    def rsync(self):
        path, copy = self.some_file(), self.some_copy()
        if path and not self.world.spread and not self.away:
            target = Path(copy, path.relative_to("s"))
            self.world.write(target, path.read_bytes())
            os.utime(target, ns=(path.stat().st_mtime_ns,) * 2)

    def unmount(self):
        disk = self.rng.choice(sorted(self.world.places))
        if (place := self.world.places[disk]).startswith("mnt"):
            self.move(disk, f"shelf{disk}")
            os.mkdir(place)

    def swap(self):
        places = self.world.places
        if len(places) > 1:
            one, other = self.rng.sample(sorted(places), 2)
            here, there = places[one], places[other]
            if here.startswith("mnt") and there.startswith("mnt"):
                self.move(one, "hand")
                self.move(other, here)
                self.move(one, there)

    def remount(self):
        for disk in self.world.places:
            self.move(disk, f"hand{disk}")
        for disk in self.world.places:
            shutil.rmtree(f"mnt{disk}", ignore_errors=True)
            self.move(disk, f"mnt{disk}")
        if self.away:
            shutil.rmtree(self.away)
            os.rename("away", self.away)
            self.away = None

    def move(self, disk, place):
        os.rename(self.world.places[disk], place)
        self.world.places[disk] = place

    def snapshot(self):
        name = f"snapshot{self.rng.randrange(2)}"
        shutil.rmtree(name, ignore_errors=True)
        shutil.copytree(self.some_copy(), name, copy_function=os.link)
        self.world.snapshots[name] = files_in(name)

    def jump(self):
        self.clock = self.rng.choice([0, YEAR, -YEAR])

    def back_up(self):
        if not os.path.exists("r-journal"):
            shutil.copy("r", "old")

    # The commands.

    def options(self):
        choices = {"--prune": 0.25, "--accept-changes": 0.1, "--dry-run": 0.05}
        return [option for option, chance in choices.items() if self.rng.random() < chance]

    def put(self, number=None, options=None, kill=True):
        world = self.world
        number = self.rng.randrange(len(world.locations)) if number is None else number
        numbers = range(len(world.locations)) if world.spread else [number]
        words = [world.locations[n] for n in numbers] + ["--parity", str(world.parity)]
        words = ["s", "r", *words, "--block-size", str(BLOCK)]
        if options is None:
            options = self.options()
            if NEWER and self.rng.random() < 0.3:
                words, numbers = ["r"], range(len(world.locations))
            if NEWER and self.rng.random() < 0.2:
                options.append("--delete")
                self.deletes = True
        bare = {n: files_in(f"mnt{n}") for n in numbers if not world.is_mounted(n)}
        before, _ = world.sealed()
        done = self.run("put", *words, *options, kill=kill)
        for n, there in bare.items():
            # Unless a repair has rebuilt it there, or the disk had nothing that is still sealed.
            disk = files_in(world.places[n] + "/copy")
            if not there and any(
                disk.get(p, (0,))[0] == world.piece(v[0], n) for p, v in before.items()
            ):
                self.seen["put to a bare mount point"] += 1
                assert done.status and not files_in(f"mnt{n}"), "wrote to a mount point"
        if done.status == 0 and "--dry-run" not in options:
            sealed, _ = world.sealed()
            assert not any(world.wrong_at(n, sealed) for n in numbers), "a false pass"
            for path, (content, mtime) in files_in("s").items():
                assert sealed[path][1] == mtime, "an edit was not sent"
                assert content in world.versions[path]
        return done

    def seal(self):
        if not self.world.spread:
            self.run("seal", "s", "r", *self.options())

    def diff(self):
        if NEWER and not self.away:
            sealed, done = self.world.sealed()[0], self.run("diff", "r", kill=False)
            same = all(sealed.get(p, (None,))[0] == v[0] for p, v in files_in("s").items())
            assert (done.status == 0) == same, "a wrong answer on whether the source is sealed"

    def audit(self):
        world, rng = self.world, self.rng
        options = rng.choice(
            [[], ["--max-age", "30d"], ["--max-age", "30d"], ["--max-duration", "0"]]
        )
        sealed, staged = world.sealed()
        done = self.run("audit", "r", *options, kill=rng.random() < 0.3)
        if done.status < 0 or not sealed:
            return
        wrong = {
            (number, path): there
            for number in range(len(world.locations))
            for path, there in world.wrong_at(number, sealed).items()
            if path not in staged
        }
        # A partial audit cannot see bytes that it did not take, but it must see all the rest.
        plain = [
            (number, path)
            for (number, path), there in wrong.items()
            if not options
            or (number, path) in self.known
            or there is None
            or len(there) != len(world.piece(sealed[path][0], number))
        ]
        if plain or staged:
            self.seen["an audit with something to find"] += 1
            assert done.status != 0, f"a false pass: {plain or staged}"
        elif not wrong and "--max-duration" not in options:
            assert done.status == 0, "a false accusation"

    def repair(self):
        world, rng = self.world, self.rng
        receipt = "old" if os.path.exists("old") and rng.random() < 0.25 else "r"
        before = [files_in(location) for location in world.locations]
        done = self.run("repair", receipt, *(["--from", "s"] if rng.random() < 0.6 else []))
        sealed, staged = world.sealed(receipt)
        latest = world.sealed()[0] if world.spread else {}
        for number, location in enumerate(world.locations):
            wrong = world.wrong_at(number, sealed)
            assert done.status or not wrong, "a false pass"
            for path, (content, _) in files_in(location).items():
                if content != before[number].get(path, (None,))[0] and done.status >= 0:
                    assert path not in wrong or path in staged, f"{path} was written to in vain"
                    newest = world.piece(latest.get(path, sealed[path])[0], number)
                    was_newest = before[number].get(path, (None,))[0] == newest
                    assert not was_newest, f"{path} was rolled back"

    def get(self):
        sealed, _ = self.world.sealed()
        done = self.run("get", "r", "back")
        back = {path: content for path, (content, _) in files_in("back").items()}
        assert all(sealed[path][0] == content for path, content in back.items())
        assert done.status or back.keys() == sealed.keys()
        shutil.rmtree("back", ignore_errors=True)
        return set(back) if done.status >= 0 else None

    def protect(self):
        world = self.world
        if "protect" not in COMMANDS or not (sealed := world.sealed()[0]):
            return
        before = self.get()
        done = self.run("protect", "r", "rec", "--size", self.rng.choice(["100%", "1%"]))
        after = self.get()
        assert None in (before, after) or before <= after, "protect lost what could be had"
        if done.status == 0 and not any(
            world.wrong_at(n, sealed) for n in range(len(world.locations))
        ):
            self.seen["had back from recovery data"] += 1
            path = self.rng.choice(sorted(sealed))
            with self.on_trial():
                for location in world.locations:
                    os.remove(f"{location}/{path}")
                assert command("get", "r", "back").status == 0, f"{path} was not protected"
                assert files_in("back")[path][0] == sealed[path][0]

    def forget(self):
        self.run("forget", "r", "/" + self.rng.choice(NAMES))

    def undo(self):
        self.run("undo", "r")

    # The two checks.

    def run(self, *words, kill=True):
        world, receipt = self.world, "old" if "old" in words else "r"
        kill_at = self.rng.randrange(1, 40) if kill and self.rng.random() < 0.15 else None
        world.note_source()
        source, disks, kept = files_in("s"), world.disks(), self.undo_files()
        sealed, staged = world.sealed(receipt)
        self.forget_stale(world.sealed()[0])
        done = command(*words, clock=self.clock, kill_at=kill_at)
        self.log[-1:] = [f"{' '.join(words)}: {done.status}"]
        self.seen[f"{words[0]} {done.status}"] += 1
        assert files_in("s") == source, "the source was changed"
        assert all(files_in(name) == was for name, was in world.snapshots.items()), "a snapshot"
        assert words[0] == "undo" or kept <= self.undo_files(), "an undo file was deleted"
        if "--dry-run" in words or words[0] in ("audit", "get", "diff", "protect"):
            assert (disks, sealed) == (world.disks(), world.sealed()[0]), "it was to write nothing"
        lost_entries = self.lost_entries(words, sealed, receipt)
        lost_files = self.lost_files(words, disks, staged)
        if lost_files or lost_entries:
            self.seen["had back by undo"] += 1
            self.check_had_back(receipt, self.undo_files() - kept, lost_files, lost_entries)
        if receipt == "r" and "--dry-run" not in words:
            self.learn(words[0], done)
        return done

    def lost_files(self, words, before, staged):
        """All that a disk no longer has, but for an earlier version that an edit was put over."""
        lost = []
        for disk, after in self.world.disks().items():
            for path, (content, mtime) in before[disk].items():
                now = after.get(path, (None, None))
                if now[0] == content or path in staged:
                    continue
                if now[0] is None:
                    moved = any(content == other for other, _ in after.values())
                    asked = "--delete" in words or (self.deletes and "s" not in words)
                    meant = moved or (asked and self.was_pruned(path, content))
                else:
                    edited = now[1] != mtime or path in self.accepted
                    meant = edited and mtime in self.world.times[path]
                if not (meant and words[0] == "put"):
                    lost.append((disk, path, content))
        return lost

    def was_pruned(self, path, content):
        world = self.world
        pieces = (world.piece(v, n) for v in world.versions[path] for n in world.places)
        return path not in world.sealed()[0] and content in pieces

    def lost_entries(self, words, before, receipt):
        after, lost = self.world.sealed(receipt)[0], []
        for path, (content, mtime) in before.items():
            now = after.get(path)
            if now and now[0] != content and words[0] != "undo":
                assert now[1] != mtime or "--accept-changes" in words, f"{path}: rot was sealed"
                if now[1] == mtime:
                    self.accepted.add(path)
            elif not now or now[0] != content:
                lost.append((path, content))
        return lost

    def check_had_back(self, receipt, undo_files, lost_files, lost_entries):
        assert undo_files, f"destroyed for good: {lost_files or lost_entries}"
        with self.on_trial():
            done = command("undo", receipt, *undo_files)
            disks, sealed = self.world.disks(), self.world.sealed(receipt)[0]
            if any(disks[disk][path][0] != content for disk, path, content in lost_files):
                raise AssertionError(f"undo did not bring back {lost_files}: {done}")
            assert all(sealed[path][0] == content for path, content in lost_entries), done

    @contextmanager
    def on_trial(self):
        """Everything but the source is put back afterwards, hard links and all."""
        names = [name for name in os.listdir() if name not in ("s", "away")]
        os.mkdir("trial")
        subprocess.run(["cp", "-a", *names, "trial"], check=True)
        yield
        for name in set(os.listdir()) - {"s", "away", "trial"}:
            (shutil.rmtree if os.path.isdir(name) else os.remove)(name)
        for name in names:
            os.rename(f"trial/{name}", name)
        os.rmdir("trial")

    def undo_files(self):
        return {
            str(path)
            for path in Path().glob("*.??do-*")
            if path.name[-1].isdigit() and "new" not in path.name
        }

    def learn(self, name, done):
        world, (sealed, _) = self.world, self.world.sealed()
        for finding in done.of("finding"):
            if finding["kind"] in HARM and finding["location"] in world.locations:
                number = world.locations.index(finding["location"])
                if name == "protect" and world.places[number] != f"mnt{number}":
                    continue  # it says that no copy had this, and has not seen that disk there
                wrong = world.wrong_at(number, sealed)
                if (path := finding["path"]) in wrong:
                    self.known[number, path] = (sealed[path][0], wrong[path])

    def forget_stale(self, sealed):
        """A finding is about those very bytes."""
        wrong = [self.world.wrong_at(n, sealed) for n in range(len(self.world.locations))]
        self.known = {
            (number, path): was
            for (number, path), was in self.known.items()
            if path in wrong[number] and was == (sealed[path][0], wrong[number][path])
        }

    def check_status(self):
        self.forget_stale(self.world.sealed()[0])
        if self.known and ": " in self.log[-1]:
            findings = command("status", "r").of("finding")
            shown = {(finding["location"], finding["path"]) for finding in findings}
            for number, path in self.known:
                assert (self.world.locations[number], path) in shown, f"{path} shows as sound"


def live(steps, seed):
    memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=memory) as folder, chdir(folder):
        life = Life(seed)
        try:
            for _ in range(steps):
                life.step()
        except Exception as error:
            error.add_note(f"seed {seed}, after: " + "; ".join(life.log[-25:]))
            raise
    return life.seen


if __name__ == "__main__":
    total = sum((live(int(sys.argv[1]), int(seed)) for seed in sys.argv[2:]), Counter())
    print(*(f"{number:6} {what}" for what, number in sorted(total.items())), sep="\n")
