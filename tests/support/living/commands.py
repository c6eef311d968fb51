"""The everyday commands, each with what its answer promises."""

import os
import shutil

from support.living import require, user
from support.living.claims import check_restored
from support.living.driver import AGES
from support.living.world import (
    BLOCK,
    EXCLUDED,
    all_files_in,
    files_in,
    folded,
    folders_in,
    links_in,
)

HARM = ("damaged", "missing", "resized")


def some_options(life):
    accept = 0.5 if life.world.setup.remote == "source" else 0.15
    chances = {"--prune": 0.4, "--accept-changes": accept, "--dry-run": 0.04}
    options = [option for option, chance in chances.items() if life.rng.random() < chance]
    return options + (["--exclude", f"/{EXCLUDED}"] if life.world.excluding else [])


def long_form(world, number):
    """The words, and the locations that they name."""
    numbers = world.numbers if world.spread else [number]
    words = [world.source, "r", *(world.locations[n] for n in numbers)]
    return [*words, "--parity", str(world.setup.parity or 0), "--block-size", str(BLOCK)], numbers


def put(life):
    world, rng = life.world, life.rng
    words, numbers = long_form(world, rng.choice(world.numbers))
    if rng.random() < 0.55:
        words, numbers = ["r"], world.numbers
    options = some_options(life) + (["--delete"] if rng.random() < 0.3 else [])
    options += ["--max-age", "30d"] if AGES and rng.random() < 0.3 else []
    run_put(life, [*words, *options], numbers)


def run_put(life, words, numbers, kill=True):
    world = life.world
    before = world.sealed().files
    bare = [n for n in numbers if world.disk_at(n) is None and not all_files_in(f"mnt{n}")]
    was_wrong = {n: world.wrong_at(n, before) for n in numbers}
    done = life.run("put", *words, kill=kill)
    for n in bare:
        disk = files_in(world.places[n] + "/copy")
        # Unless the disk had nothing that is still sealed.
        if any(life.claims.is_proven(n, p, f.content) and p in disk for p, f in before.items()):
            life.seen["put to a bare mount point"] += 1
            require(done.status and not files_in(f"mnt{n}"), "wrote to a bare mount point", n)
    if done.status == 0 and "--dry-run" not in words:
        sealed = world.sealed()
        if done.lines[-1].get("partial"):
            check_partly_proven(life, before, was_wrong)
        else:
            check_proven(life, "put", numbers)
        for path, (content, mtime) in world.visible().items():
            known = sealed.files.get(path)
            # Rot that no one has read is no edit.
            sent = known and (known.content == content or (known.mtime - mtime) % user.HOUR == 0)
            require(sent, "a false pass of put: an edit was not sent", path)
        for path, target in links_in("s").items():
            sent = world.is_hidden(path) or sealed.links.get(path) == target
            require(sent, "a false pass of put: a link was not sealed", path)
        if not world.away:
            life.times_seen = world.folder_times()
    return done


def check_proven(life, command, numbers):
    world = life.world
    sealed = world.sealed()
    for number in numbers:
        wrong = world.wrong_at(number, sealed.files)
        require(not wrong, f"a false pass of {command}", f"location {number} lacks {list(wrong)}")
    state = (sealed, [(n, files_in(world.folders[n])) for n in numbers])
    if sealed.files and state != life.audited:
        named = [] if world.spread else [world.locations[n] for n in numbers]
        done = life.ask("audit", world.spare_receipt(), *named)
        require(done.status == 0, f"an audit fails after {command} has passed", done.lines)
        life.seen["checked by a full audit"] += 1
        life.audited = state


def check_partly_proven(life, before, was_wrong):
    """It may miss only rot that was there before, that has the right size, and that no one saw."""
    world, sealed = life.world, life.world.sealed().files
    life.seen["a put that went by earlier proofs"] += 1
    for number, earlier in was_wrong.items():
        for path, there in world.wrong_at(number, sealed).items():
            content = sealed[path].content
            is_old = there and earlier.get(path) == there and before[path].content == content
            is_unseen = is_old and len(there) == len(world.piece(content, number))
            is_unseen = is_unseen and (number, path) not in life.known
            require(is_unseen or not world.is_in_order(), "a false pass of put --max-age", path)


def seal(life):
    # A remote source that is sealed becomes a location.
    if not life.world.spread and life.world.setup.remote != "source":
        life.run("seal", "s", "r", *some_options(life))


def diff(life):
    world = life.world
    if not (world.away or world.excluding or world.unreadable or life.ever_archived):
        sealed, done = world.sealed(), life.run("diff", "r", "--read", kill=False)
        same = all(sealed.files.get(p, (None,))[0] == f.content for p, f in files_in("s").items())
        same &= links_in("s").items() <= sealed.links.items()
        if all_files_in("s") == files_in("s"):
            require((done.status == 0) == same, "a wrong answer of diff", done.lines)


def audit(life):
    world, rng = life.world, life.rng
    options = rng.choice(
        [[], [], ["--max-age", "30d"], ["--max-age", "30d"], ["--max-duration", "0"]]
    )
    files, links, folders, staged = world.sealed()
    done = life.run("audit", "r", *options, kill=rng.random() < 0.3)
    if done.status < 0 or not files:
        return
    looks = [world.look(number, files) for number in world.numbers]
    # A partial audit cannot see bytes that it did not take, but it must see all the rest.
    plain = [
        (number, path)
        for number, (_, wrong) in enumerate(looks)
        for path, there in wrong.items()
        if not options
        or (number, path) in life.known
        or there is None
        or len(there) != len(world.piece(files[path].content, number))
    ]
    if plain or staged:
        life.seen["an audit with something to find"] += 1
        require(done.status != 0, "a false pass of audit", plain or staged)
    elif all(sound == files.keys() for sound, _ in looks) and "--max-duration" not in options:
        whole = all(
            links.items() <= links_in(copy).items() and folders <= {*folders_in(copy)}
            for copy in world.folders
        )
        require(done.status == 0 or not whole, "a sound copy fails its audit", done.lines)
    for finding in done.of("finding"):
        if finding["kind"] in HARM and finding["location"] in world.locations:
            sound, _ = looks[world.locations.index(finding["location"])]
            require(finding.get("path") not in sound, "a sound file is accused", finding)


def repair(life):
    world, rng = life.world, life.rng
    receipt = "old" if os.path.exists("old") and rng.random() < 0.2 else "r"
    before = [files_in(folder) for folder in world.folders]
    staged = world.sealed(receipt).staged
    done = life.run("repair", receipt, *(["--from", "s"] if rng.random() < 0.6 else []))
    if done.status == 0 and receipt == "r":
        check_proven(life, "repair", world.numbers)
    sealed = world.sealed(receipt).files
    latest = world.sealed().files if world.spread else {}
    for number in world.numbers if done.status >= 0 else ():
        wrong = world.wrong_at(number, sealed)
        require(done.status or not wrong, "a false pass of repair", list(wrong))
        for path, (content, _) in files_in(world.folders[number]).items():
            was = before[number].get(path, (None,))[0]
            twins = [p for p in sealed if folded(p, "cu") == folded(path, "cu")]
            if content != was and twins == [path] and path not in staged:
                require(path not in wrong, "repair wrote in vain", path)
                newest = world.piece(latest.get(path, sealed[path]).content, number)
                require(was != newest, "repair rolled a file back", path)


def get(life):
    done = life.run("get", "r", "back")
    check_restored(done, "back", life.world.sealed())
    shutil.rmtree("back", ignore_errors=True)


def get_to_odd_disk(life):
    sealed = life.world.sealed().files
    done = life.run("get", "r", "usb/back", *life.rng.choice([[], ["--overwrite"]]))
    back = {(folded(path, "cu"), file.content) for path, file in files_in("usb/back").items()}
    wanted = {(folded(p, "cu"), f.content) for p, f in sealed.items()}
    require(back <= wanted, "get gave wrong bytes", [path for path, _ in back - wanted])
    require(done.status or back == wanted, "a false pass of get", [p for p, _ in wanted - back])
    shutil.rmtree("usb", ignore_errors=True)


def get_into_source(life):
    world, sealed = life.world, life.world.sealed().files
    if world.away or world.setup.remote == "source" or not sealed:
        return
    before = files_in("s")
    others = [path for path, file in sealed.items() if before.get(path) != file]
    path, overwrite = life.rng.choice(others or list(sealed)), life.rng.random() < 0.5
    options = ["--only", f"/{path}", *(["--overwrite"] if overwrite else [])]
    life.archived.discard(path)
    done = life.run("get", "r", "s", *options, changes_source=True)
    after = files_in("s")
    for name, file in before.items():
        in_the_way = overwrite and f"{path}/".startswith(f"{name}/")
        require(in_the_way or after.get(name) == file, "get changed the source", name)
    if done.status == 0 or after.get(path) != before.get(path):
        right = after.get(path, (None,))[0] == sealed[path].content
        require(right or (done.status < 0 and path not in after), "get gave wrong bytes", path)


def protect(life):
    world, sealed = life.world, life.world.sealed().files
    if not sealed:
        return
    before = life.claims.fetch()
    done = life.run("protect", "r", "rec", "--size", life.rng.choice(["100%", "1%"]))
    require(before <= life.claims.fetch(), "protect lost what could be had")
    if done.status or any(world.look(n, sealed)[0] != sealed.keys() for n in world.numbers):
        return
    path = life.rng.choice(sorted(sealed))
    # On copies, so that the real files keep their inodes and times.
    for number, folder in enumerate(world.folders):
        os.rename(folder, f"aside{number}")
        shutil.copytree(f"aside{number}", folder, symlinks=True)
        os.remove(f"{folder}/{path}")
    require(sealed[path].content in life.claims.fetch(), "a file was not protected", path)
    life.seen["had back from recovery data"] += 1
    for number, folder in enumerate(world.folders):
        shutil.rmtree(folder)
        os.rename(f"aside{number}", folder)


def patch(life):
    files, rng = life.world.sealed().files, life.rng
    if files:
        path = rng.choice(sorted(files))
        old, data = files[path].content, rng.randbytes(rng.choice([1, 8, BLOCK + 3]))
        offset = rng.randint(0, len(old))
        life.world.may_seal(new := old[:offset] + data + old[offset + len(data) :])
        done = life.run("patch", "r", path, str(offset), data.hex())
        now = life.world.sealed().files[path].content
        require(now == new or (done.status and now == old), "a false pass of patch", path)


def forget(life):
    sealed = sorted(life.world.sealed().files)
    if len(sealed) > 2:
        life.run("forget", "r", "/" + life.rng.choice([*sealed, user.some_name(life)]))


def undo(life):
    life.run("undo", "r")


COMMANDS = {
    put: 15, seal: 1.2, diff: 0.4, audit: 3, repair: 2.5, get: 0.2, get_to_odd_disk: 0.3,
    get_into_source: 1, protect: 0.4, patch: 0.8, forget: 0.4, undo: 1.5,
}  # fmt: skip
