"""What happens to the disks. Each event returns what it did, or nothing if it could not."""

import os
import shutil
from pathlib import Path

from support.living import user
from support.living.world import KEPT, all_files_in, entries_in, files_in


def some_disk(life):
    disk = life.rng.choice(life.world.numbers)
    return disk, life.world.places[disk] + "/copy"


def damage(life):
    (disk, copy), rng, world = some_disk(life), life.rng, life.world
    files = files_in(copy)
    if rng.random() < 0.2:
        files = {path: file for path, file in all_files_in(copy).items() if path.startswith(KEPT)}
    if not files:
        return None
    # By content first, since the folders of kept files may be named at random.
    name = rng.choice(sorted(files, key=lambda name: (files[name], name)))
    path, (old, mtime) = Path(copy, name), files[name]
    life.claims.harm(disk, old)
    if rng.random() < 0.25:
        path.unlink()
        return f"{path} is deleted"
    if unreadable := bool(old) and rng.random() < 0.1:
        path.write_bytes(rng.randbytes(len(old)))  # which no one can be asked to keep
        world.unreadable.add(path.stat().st_ino)
    else:
        path.write_bytes(new := user.spoiled(rng, old))
        life.losses.note_foreign(new, old)
    os.utime(path, ns=(mtime if rng.random() < 0.7 else world.now(),) * 2)
    world.snapshots = {name: all_files_in(name) for name in world.snapshots}
    return f"{path} cannot be read" if unreadable else path


def stranger(life):
    (disk, _), name = some_disk(life), user.some_name(life)
    path, content = life.world.on_disk(disk, name), b"an only copy " + life.rng.randbytes(8)
    if ":" not in name and not os.path.lexists(path) and life.world.write(path, content):
        life.losses.note_foreign(content)
        return path


def rsync(life):
    (disk, _), source, world = some_disk(life), user.some_file(life), life.world
    if source and not world.spread and not world.away and ":" not in str(source):
        path, new = world.on_disk(disk, str(source.relative_to("s"))), source.read_bytes()
        old = path.read_bytes() if path.is_file() else None
        if world.write(path, new, source.stat().st_mtime_ns):
            if old != new:
                life.claims.harm(disk, old)
                life.losses.note_foreign(new, old)
            return path


def change_form(life):
    """As a copy through a Mac does."""
    disk, copy = some_disk(life)
    paths = [
        Path(copy, p) for p, e in entries_in(copy) if user.other_form(e.name) and KEPT not in p
    ]
    if paths:
        path = life.rng.choice(paths)
        files = [path.read_bytes()] if path.is_file() else [f[0] for f in files_in(path).values()]
        if done := user.move(path, path.with_name(user.other_form(path.name))):
            for content in files:
                life.claims.harm(disk, content)
        return done


def unmount(life):
    disk, _ = some_disk(life)
    if (place := life.world.places[disk]).startswith("mnt"):
        _move(life.world, disk, f"shelf{disk}")
        os.mkdir(place)
        return place


def swap(life):
    world = life.world
    if len(world.places) > 1:
        one, other = life.rng.sample(world.numbers, 2)
        here, there = world.places[one], world.places[other]
        if here.startswith("mnt") and there.startswith("mnt"):
            _move(world, one, "hand")
            _move(world, other, here)
            _move(world, one, there)
            return f"{here} and {there}"


def remount(life):
    world = life.world
    if world.is_in_order() and not world.away and not world.unreadable:
        return None
    for disk in world.places:
        _move(world, disk, f"hand{disk}")
    for disk in world.places:
        shutil.rmtree(f"mnt{disk}", ignore_errors=True)
        _move(world, disk, f"mnt{disk}")
    user.remount_source(life)
    return "all"


def _move(world, disk, place):
    os.rename(world.places[disk], place)
    world.places[disk] = place


def snapshot(life):
    (disk, copy), name = some_disk(life), f"snapshot{life.rng.randrange(2)}"
    if "h" not in life.world.setup.disks[disk] and os.path.isdir(copy):
        shutil.rmtree(name, ignore_errors=True)
        shutil.copytree(copy, name, symlinks=True, copy_function=os.link)
        life.world.snapshots[name] = all_files_in(name)
        return f"of {copy}"


MISHAPS = {damage: 6, stranger: 2, rsync: 1.5, change_form: 1, unmount: 1.5, swap: 1.5, snapshot: 2}
