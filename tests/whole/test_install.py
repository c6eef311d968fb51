"""The main job, from copies installed outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import CHECKOUT, need
from support.files import TREE, flip, make_tree

pytestmark = pytest.mark.slow


def run(*command, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    done = subprocess.run(command, text=True, **streams | options)
    assert done.returncode == 0, f"{done.stdout}{done.stderr}"
    return done.stdout


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_installed(way, tmp_path):
    junk = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(CHECKOUT, "project", ignore=junk)
    shutil.rmtree("project/src/habeas/provers")
    if way == "wheel":
        run(sys.executable, "-m", "build", "project")  # by way of the source archive
        (target,) = Path("project/dist").glob("*-cp311-abi3-*.whl")
    else:
        git = [need("git"), "-C", "project", "-c", "user.name=t", "-c", "user.email=t@example.org"]
        for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "all"]):
            run(*git, *step)
        target = f"git+file://{tmp_path}/project"
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    constraints = CHECKOUT / "constraints.txt"
    run(sys.executable, "-m", "pip", "--python", "env", "install", "-c", constraints, target)
    shutil.rmtree("project")

    env = os.environ | {"PATH": f"{tmp_path}/env/bin:/usr/bin:/bin"}
    make_tree("data", TREE)
    run("habeas", "seal", "data", "r", "--at", "host:copy", env=env)
    shutil.copytree("data", "copy", symlinks=True)
    assert "Proven" in run("habeas", "audit", "r", env=env)
    assert "Proven" in run("habeas", "audit", "r", "--prover", "sent", env=env)
    for platform in ("linux-x86_64", "linux-aarch64", "linux-armv7"):
        run("habeas", "prover", platform, platform, env=env)
        assert Path(platform).read_bytes().startswith(b"\x7fELF")
    flip("copy/a.bin", 0)
    assert subprocess.run(["habeas", "audit", "r"], env=env).returncode == 3


def test_the_demo():
    shown = run(sys.executable, CHECKOUT / "scripts/demo.py", stderr=subprocess.STDOUT)
    assert shown.count("sent a prover") == 1
    assert shown.index("Proven") < shown.index("damaged") < shown.index("(exit status 3)")
