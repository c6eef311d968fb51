"""The commands for kept versions and archived files."""

import shutil

from support.living import require
from support.living.claims import check_restored, in_iso
from support.living.driver import ARCHIVES, KEEPS
from support.living.world import files_in, is_matched


def archive(life):
    world, rng = life.world, life.rng
    sealed, before = world.sealed().files, files_in("s")
    if world.away or world.setup.remote == "source" or not sealed:
        return
    top = rng.choice(sorted(sealed))
    if "/" in top and rng.random() < 0.3:
        top = top.rpartition("/")[0] + "/"
    chosen = {path: file for path, file in sealed.items() if is_matched(path, top)}
    chances = {"--remove": 0.7 if len(before) > len(chosen) + 1 else 0, "--dry-run": 0.1}
    options = [option for option, chance in chances.items() if rng.random() < chance]
    copies = len(world.numbers)
    if not world.spread and rng.random() < 0.3:
        copies = rng.randint(1, copies)
        options += ["--copies", str(copies)]
    removing = "--remove" in options and "--dry-run" not in options
    done = life.run("archive", "r", f"/{top}", *options, changes_source=removing)
    after = files_in("s")
    removed = before.keys() - after.keys()
    require(after.items() <= before.items(), "archive changed the source")
    require(done.status <= 0 or not removed, "archive failed, and removed files", removed)
    for path in removed:
        same = path in chosen and chosen[path].content == before[path].content
        require(same, "archive removed what is not sealed", path)
    if "--dry-run" in options:
        return
    earlier = set(life.ever_archived)
    life.ever_archived |= chosen.keys()  # a kill may come after the mark
    promised = chosen if done.status == 0 else {path: chosen[path] for path in removed}
    for path, file in promised.items():
        holders = [n for n in world.numbers if not world.wrong_at(n, {path: file})]
        require(len(holders) >= copies, "a false pass of archive", f"{path} is at {holders}")
        if path in after and path not in earlier:
            require(after[path].content == file.content, "archive passed a changed file", path)
            require(not removing, "archive passed, and left a file", path)
        # With --copies, no one knows which of them were asked.
        for number in holders if len(holders) == copies else ():
            life.claims.note_proven(number, {path: file}, life.moment)
        life.archived.add(path)


def list_kept(life):
    return life.run("ls", "r", "--kept", kill=False).of("kept")


def forget_kept(life):
    if paths := sorted({line["path"] for line in list_kept(life)}):
        patterns = ["/" + life.rng.choice(paths)] if life.rng.random() < 0.7 else []
        if life.run("forget", "r", "--kept", *patterns).status == 0:
            left = {line["path"] for line in list_kept(life)}
            stayed = left & {patterns[0][1:]} if patterns else left
            require(not stayed, "a false pass of forget --kept", stayed)


def audit_kept(life):
    world, kept = life.world, list_kept(life)
    done = life.run("audit", "r", "--kept", kill=False)
    if done.status == 0:
        files, disks = world.sealed().files, world.disks()
        wrong = [path for number in world.numbers for path in world.wrong_at(number, files)]
        require(not wrong, "a false pass of audit --kept", wrong)
        if not world.spread and world.is_in_order():
            sizes = {len(file.content) for there in disks.values() for file in there.values()}
            lacking = [line for line in kept if line["size"] and line["size"] not in sizes]
            require(not lacking, "a false pass of audit --kept", lacking)


def get_as_of(life):
    """It may lack what was not kept, but must then say so."""
    if life.world.setup.keep:
        moment = life.rng.choice(list(life.claims.trees))
        done = life.run("get", "r", "back", "--as-of", in_iso(moment))
        check_restored(done, "back", life.claims.trees[moment])
        shutil.rmtree("back", ignore_errors=True)


COMMANDS = {archive: 1.5} if ARCHIVES else {}
COMMANDS |= {forget_kept: 0.4, audit_kept: 0.4, get_as_of: 0.5} if KEEPS else {}
