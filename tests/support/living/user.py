"""What happens to the source. Each event returns what it did, or nothing if it could not."""

import os
import shutil
from itertools import pairwise
from pathlib import Path

from support.living.driver import KEEPS
from support.living.world import BLOCK, KEPT, files_in, folders_in, has_room, links_in

NFC, NFD = "\u00e9", "e\u0301"
NAMES = ["a", "b", "c", "d/a", "d/e", "d/f/g", "h/i"]
ODD_NAMES = ["A", "D/a", "d/E", NFC, NFD, f"k{NFC}/{NFC}", f"k{NFD}/{NFC}", "x:y"]
FOLDERS = ["d", "h", "m", "d/f", "a"]
HOUR = 3600 * 10**9


def some_name(life):
    odd = life.world.setup.odd_names and life.rng.random() < 0.4
    return life.rng.choice(ODD_NAMES if odd else NAMES)


def some_file(life):
    paths = list(files_in("s"))
    return Path("s", life.rng.choice(paths)) if paths else None


def some_content(rng):
    data = rng.randbytes(rng.choice([0, 9, BLOCK, BLOCK, 3 * BLOCK + 5, rng.randrange(9 * BLOCK)]))
    return rng.choice([data, data, data, bytes(2 * BLOCK) + data])


def spoiled(rng, content):
    data, way = bytearray(content), rng.randrange(5)
    if way == 0 or not data:
        data += rng.randbytes(4)
    elif way == 1:
        del data[rng.randrange(len(data)) :]
    else:
        data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
    return bytes(data)


def move(old, new):
    if not os.path.lexists(new) and has_room(new) and old not in new.parents:
        new.parent.mkdir(parents=True, exist_ok=True)
        old.rename(new)
        return f"{old} to {new}"


def edit(life):
    name, rng = some_name(life), life.rng
    old = files_in("s").get(name, (b"",))[0]
    ways = [some_content(rng), old + rng.randbytes(6), old[: len(old) // 2], old[:-1] + b"!"]
    return life.world.write(f"s/{name}", rng.choice(ways) if old else ways[0]) and name


def reuse_name(life):
    gone = sorted(life.losses.names - files_in("s").keys())
    name = gone and life.rng.choice(gone)
    return name and life.world.write(f"s/{name}", some_content(life.rng)) and name


def duplicate(life):
    path, name = some_file(life), some_name(life)
    return path and life.world.write(f"s/{name}", path.read_bytes()) and f"{path} as {name}"


def rename(life):
    return (path := some_file(life)) and move(path, Path("s", some_name(life)))


def rename_folder(life):
    if folders := folders_in("s"):
        return move(Path("s", life.rng.choice(folders)), Path("s", life.rng.choice(FOLDERS)))


def respell(life):
    """Only the case or the Unicode form of a name changes."""
    if life.world.setup.odd_names and (paths := [*files_in("s"), *folders_in("s")]):
        path = Path("s", life.rng.choice(paths))
        return move(path, path.with_name(other_form(path.name) or path.name.swapcase()))


def other_form(name):
    other = name.replace(NFC, NFD) if NFC in name else name.replace(NFD, NFC)
    return other != name and other


def rotate(life):
    """A swap, a ring, or a chain that ends at a new name."""
    paths = [Path("s", path) for path in files_in("s")]
    if len(paths) > 1:
        paths = life.rng.sample(paths, life.rng.randint(2, min(4, len(paths))))
        for new, old in pairwise([Path("held"), *paths]):
            old.rename(new)
        chained = life.rng.random() < 0.4 and move(Path("held"), Path("s", some_name(life)))
        last = chained or move(Path("held"), paths[-1])
        return " <- ".join(map(str, ["held", *paths])) + f"; {last}"


def delete(life):
    links, paths = list(links_in("s")), list(files_in("s"))
    if len(paths) > 2:
        os.remove(path := "s/" + life.rng.choice(paths + links))
        return path


def file_to_folder(life):
    if (path := some_file(life)) and len(path.parts) < 4:
        path.rename("held")
        return move(Path("held"), path / "in")


def folder_to_file(life):
    if folders := folders_in("s"):
        path = life.rng.choice(folders)
        if len(files_in("s")) - len(files_in(f"s/{path}")) > 1:
            shutil.rmtree(f"s/{path}")
            life.world.write(f"s/{path}", some_content(life.rng))
            return path


def leave_link(life):
    """A file or folder moves away, or a file is deleted, and a link takes its name."""
    files = list(files_in("s"))
    if len(files) > 2:
        path = Path("s", life.rng.choice(files + folders_in("s")))
        new = Path("s", life.rng.choice(NAMES + FOLDERS))
        if move(path, new) or path.is_file():
            path.unlink(missing_ok=True)
            path.symlink_to(os.path.relpath(new, path.parent))
            return f"{path} -> {new}{'' if new.exists() else ', which is not there'}"


def rot(life):
    if path := some_file(life):
        mtime = path.stat().st_mtime_ns
        path.write_bytes(spoiled(life.rng, path.read_bytes()))
        os.utime(path, ns=(mtime, mtime))
        return path


def bad_sector(life):
    if path := some_file(life):
        life.world.unreadable.add(path.stat().st_ino)
        return path


def chmod(life):
    for path in files_in("s"):
        os.chmod(f"s/{path}", life.rng.choice([0o644, 0o600]))
    return "all"


def touch(life):
    if path := some_file(life):
        os.utime(path, ns=(life.world.now(),) * 2)
        return path


def summer_time(life):
    """As on FAT, every time moves by an hour."""
    life.summer = not life.summer
    for path, (_, mtime) in files_in("s").items():
        os.utime(f"s/{path}", ns=(mtime + (HOUR if life.summer else -HOUR),) * 2)
    return "begins" if life.summer else "ends"


def leftover(life):
    """What a killed `get` leaves, or a copy of a location has."""
    name = f"{KEPT}1/a" if life.rng.random() < 0.5 and KEEPS else f".habeas-01234567-{0:024}.part"
    return life.world.write(f"s/{name}", life.rng.randbytes(20)) and name


def exclude(life):
    life.world.excluding = True
    return "from now on"


def unmount_source(life):
    top = life.rng.choice(["", "d", "d"])
    if top in ["", *folders_in("s")]:
        folder, above = Path("s", top), os.stat("s")
        folder.rename("away")
        folder.mkdir()
        life.world.write(folder / ".DS_Store", life.rng.choice([b"", b"junk"]))
        os.utime("s", ns=(above.st_mtime_ns,) * 2)
        os.utime(folder, (1, 1))
        life.world.away[top] = "away"
        return folder


def lose_pool_disk(life):
    """Some files vanish, and no folder's time moves. After any other change, no one could tell."""
    world, paths = life.world, list(files_in("s"))
    if len(paths) > 2 and life.times_seen == (times := world.folder_times()):
        for number, path in enumerate(life.rng.sample(paths, 2)):
            world.away[path] = f"away{number}"
            os.rename(f"s/{path}", world.away[path])
        _set_times(times)
        return ", ".join(world.away)


def remount_source(life):
    world = life.world
    times = {path: t for path, t in world.folder_times().items() if path not in world.away}
    for top, place in world.away.items():
        shutil.rmtree(f"s/{top}", ignore_errors=True)
        os.rename(place, f"s/{top}")
    _set_times(times)
    world.away.clear()
    world.unreadable.clear()


def _set_times(times):
    for path, mtime in times.items():
        os.utime(f"s/{path}", ns=(mtime, mtime))


CHANGES = {
    edit: 12, reuse_name: 2, duplicate: 1, rename: 4, rename_folder: 2, respell: 3, rotate: 3,
    delete: 4, file_to_folder: 1, folder_to_file: 0.5, leave_link: 1.5, chmod: 2, touch: 1,
    summer_time: 0.5, leftover: 0.2, exclude: 0.2,
}  # fmt: skip
TROUBLES = {rot: 3, bad_sector: 1.5, unmount_source: 2, lose_pool_disk: 2}
