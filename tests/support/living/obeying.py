"""A user who pastes whatever was advised. That must lose nothing, and must lead somewhere."""

import shlex
import shutil
from glob import glob

from support.living import require

PASTES = 3
DROPPING = ("forget", "--delete", "--overwrite", "--accept-changes", "--max-change", "--no-undo")


def obey(life):
    world = life.world
    if not world.sealed().files:
        return
    done = life.run(life.rng.choice(["audit", "audit", "put", "diff"]), "r", kill=False, plain=True)
    for _ in range(PASTES):
        if not advised(done):
            done = life.run("audit", "r", kill=False, plain=True)
        if not (words := advised(done)):
            break
        done = paste(life, words)
    for folder in glob("r.sealed*"):
        shutil.rmtree(folder)


def obey_until_proven(life):
    """What a repair can mend, the advice of an audit must."""
    world = life.world
    if not world.sealed().files:
        return
    for pasted in range(PASTES + 1):
        done = life.run("audit", "r", kill=False, plain=True)
        if done.status == 0:
            life.seen[f"a pass after {pasted} pastes"] += 1
            return
        if pasted == PASTES or not (words := advised(done)):
            break
        paste(life, words)
    if world.is_in_order():
        stuck = life.run("repair", "r", kill=False).status
        require(stuck, "the advice leads to no pass, and a repair does", done.printed)


def advised(done):
    lines = [line for line in done.printed.splitlines() if line.startswith("  habeas ")]
    require(len(lines) <= 1, "more than one next step", lines)
    return lines and shlex.split(lines[0])[1:]


def paste(life, words):
    require("--dry-run" in words or not set(words) & set(DROPPING), "advice that drops data", words)
    before = life.world.sealed().files
    life.seen[f"pasted {words[0]}"] += 1
    done = life.run(*words, kill=False, plain=True)
    after = life.world.sealed().files
    if words[0] == "archive":
        life.ever_archived |= after.keys()
    if "--prune" in words:
        contents = {file.content for file in after.values()}
        lost = [p for p, file in before.items() if p not in after and file.content not in contents]
        require(not lost, "advice has pruned what had not moved", lost)
    return done
