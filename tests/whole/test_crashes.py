"""Each command is killed at a seeded moment, or its disk fills, on either side."""

import os
import random
import shlex
import shutil
from pathlib import Path

import pytest
from support import LONG
from support.files import TREE, edit, flip, make_tree, snapshot
from support.hosts import host
from support.run import habeas

import habeas as library
from habeas import get, mint, put, status

pytestmark = pytest.mark.slow

COMMANDS = {
    "seal": ["seal", "host:data", "plain", "--accept-changes"],
    "mint": ["mint", "host:h0", "book", "--count", "2", "--spread", "spread"],
    "audit": ["audit", "book"],
    "put": ["put", "data", "spread"],
    "repair": ["repair", "spread"],
    "get": ["get", "spread", "back"],
    "protect": ["protect", "spread", "rec", "--from=host:h0", "--from=h1"],
    "mend": ["repair", "spread"],
}
CASES = [(command, side) for command in COMMANDS for side in ("owner", "host")]
KILLS = 208 if LONG else 16


def prepare(command):
    """Returns the versions of the tree that may count as sealed."""
    make_tree("data", TREE)
    library.seal("data", "plain", block_size=4096)
    put("data", "spread", ["host:h0", "h1", "h2"], parity=1, block_size=4096)
    mint("data", "book", 4, receipt="spread")
    old = snapshot("data")
    if command in ("protect", "mend"):
        library.protect("spread", "rec", size="100%")
    if command == "mend":  # from recovery data alone
        os.rename("data", "away")
        for name in ("h0", "h1", "h2"):
            flip(f"{name}/a.bin", 0)
        return old, old
    if command == "protect":
        make_tree("data", {"new/file": 5000})
        put(receipt="spread")
        old = snapshot("data")
    if command in ("seal", "put"):
        edit("data/a.bin")
        make_tree("data", {"z.bin": 77_777, "new/file": 5000})
    if command == "repair":
        flip("h0/a.bin", 0)
        os.remove("h0/z.bin")
        flip("h2/b.bin", 9000)
    return old, snapshot("data")


def run(command, side, fault):
    prover = host("notes_points")[1] if command == "audit" else "habeas"
    words = [f"{name}={value}" for name, value in fault.items()] if side == "host" else []
    remote = f"env -u LD_PRELOAD {shlex.join(words)} {prover}"
    return habeas(
        *COMMANDS[command], "--remote-command", remote, env=fault if side == "owner" else {}
    )


def check_and_finish(command, old, new):
    assert all(status(name).files >= 6 for name in ("plain", "spread", "book"))
    if os.path.exists("back"):
        whole = {
            name: content for name, content in snapshot("back").items() if ".habeas-" not in name
        }
        assert all(content == old[name] for name, content in whole.items())
    for name in ("h0", "h1", "h2") if command == "protect" else ():
        flip(f"{name}/a.bin", 0)  # the old file or the new one must mend this
    assert get("spread", "rescued").files_lost == 0
    rescued = snapshot("rescued")
    assert all(content in (old.get(name), new[name]) for name, content in rescued.items())
    assert set(old) <= set(rescued)

    if command == "protect":
        assert library.repair("spread")
    run(command, "owner", {}).expect(0)
    assert library.audit("spread").findings == ()
    if command == "seal":
        assert library.audit("plain", "data").findings == ()
    if command in ("put", "get"):
        get("spread", "back")
        assert snapshot("back") == new
    while command in ("mint", "audit") and status("book").tokens_left > (command == "mint") * 4:
        run("audit", "owner", {}).expect(0)
    points = Path("points").read_text().split() if os.path.exists("points") else []
    assert len(points) == len(set(points))


@pytest.fixture(scope="session")
def steps():
    return {}


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_kill(bad_disk, steps, seed):
    command, side = case = CASES[seed % len(CASES)]
    if case not in steps:
        prepare(command)
        run(command, side, bad_disk("count", "")).expect(0)
        steps[case] = os.path.getsize("steps")
        for name in os.listdir():
            (shutil.rmtree if os.path.isdir(name) else os.remove)(name)
    old, new = prepare(command)
    # Threads make the count vary a little, and the moment must come.
    moment = random.Random(seed).randint(1, max(steps[case] * 19 // 20, 1))
    killed = run(command, side, bad_disk("crash", "", moment))
    # Parity may carry a command through the loss of a host, but it must have noticed.
    assert killed.status == -9 if side == "owner" else killed.status in (0, 3, 4)
    check_and_finish(command, old, new)


@pytest.mark.parametrize("room", [0, 3000, 9000, 20_000, 60_000] if LONG else [3000])
@pytest.mark.parametrize(("command", "side"), [*CASES[::2], ("put", "host"), ("repair", "host")])
def test_a_full_disk(bad_disk, command, side, room):
    old, new = prepare(command)
    done = run(command, side, bad_disk("full", os.getcwd(), room))
    assert done.status or room, done.out
    assert done.status == 0 or "space" in done.out + done.err
    check_and_finish(command, old, new)
