"""A patch is killed at each step that touches a disk, on either side."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import LONG
from support.files import make_tree, noise, snapshot

import habeas as api

pytestmark = pytest.mark.slow

PATCH = """
import habeas, sys
try:
    new = open("new", "rb").read()
    habeas.patch("r", "file", int(sys.argv[2]), new, remote_command=sys.argv[1])
except habeas.HabeasError as error:
    sys.exit(str(error))
"""


@pytest.mark.parametrize("side", ["owner", "host"])
@pytest.mark.parametrize(("hosts", "offset"), [(["host:h0"], 30_000), (["host:h0", "h1", "h2"], 9)])
def test_the_old_or_the_new_bytes_can_be_had(bad_disk, side, hosts, offset):
    def run(fault):
        os.chdir("..")
        shutil.rmtree("work")
        shutil.copytree("start", "work")
        os.chdir("work")
        words = [f"{name}={value}" for name, value in fault.items()] if side == "host" else []
        command = [sys.executable, "-c", PATCH, f"env -u LD_PRELOAD {shlex.join(words)} habeas"]
        env = os.environ | {"FORKED_HOSTS": ""} | (fault if side == "owner" else {})
        return subprocess.run([*command, str(offset)], env=env, capture_output=True, text=True)

    make_tree("work", {"data/file": 40_000, "new": (new := noise(25_000))})
    os.chdir("work")
    old = Path("data/file").read_bytes()
    new = old[:offset] + new + old[offset + len(new) :]
    assert api.put("data", "r", hosts, parity=1 if hosts[1:] else None, block_size=4096)
    shutil.rmtree("data")
    shutil.copytree(".", "../start")
    assert run(bad_disk("count", "")).returncode == 0
    steps, outcomes = os.path.getsize("steps"), set()
    for moment in range(1, steps + 1, 1 if LONG else max(steps // 5, 1)):
        assert "Traceback" not in run(bad_disk("crash", "", moment)).stderr
        assert api.get("r", "back")
        outcomes.add(had := snapshot("back")["file"])
        assert had in (old, new)
        if len(hosts) == 1:
            assert bool(api.audit("r")) == (Path("h0/file").read_bytes() == had)
        assert api.repair("r") and api.audit("r")
        if hosts[1:]:
            shutil.rmtree("h0")
        assert api.get("r", "again") and snapshot("again")["file"] == had
    assert outcomes == {old, new}
