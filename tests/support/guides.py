"""Running the shell blocks of a manual as its reader would."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from support import need
from support.files import make_tree
from support.provers import OWN
from support.run import Run
from support.sshd import running_sshd


@pytest.fixture(scope="module")
def guide_server_path():
    """It has no Habeas."""
    return "/usr/local/bin:/usr/bin:/bin"


@pytest.fixture(scope="module")
def guide_server(tmp_path_factory, guide_server_path):
    folder = tmp_path_factory.mktemp("guides")
    with running_sshd(
        folder, path=guide_server_path, extra="Subsystem sftp internal-sftp\n"
    ) as running:
        (folder / "home/.ssh").mkdir()
        (folder / "home/.ssh/authorized_keys").symlink_to(folder / "authorized_keys")
        yield running


@pytest.fixture
def machine(_scratch, guide_server, tmp_path, monkeypatch):
    """This folder is the user's home, and every host is the one server."""
    make_tree(".", dict.fromkeys([".ssh", "bin", "srv/backup", "srv/archive"]))
    wrap("ssh", f"{guide_server.client()} -p {guide_server.port}")
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in ("HABEAS_SSH", "RSYNC_RSH", "SSH_AUTH_SOCK"):
        monkeypatch.delenv(name, raising=False)


def wrap(program, command):
    Path("bin", program).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    os.chmod(f"bin/{program}", 0o700)


def blocks_in(page, title):
    """Of the section whose title starts so; without a title, of the whole page."""
    if title:
        (page,) = [text for text in page.split("\n## ") if text.startswith(title)]
    found = re.findall(r"^```sh\n(.*?)^```", page, re.S | re.M)
    own = (block.replace("linux-x86_64", OWN) for block in found)
    return [block.replace("/srv/", f"{os.getcwd()}/srv/") for block in own]


def run(*script):
    command = ["sh", "-ec", "".join(script)]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120
    )
    return Run(done.returncode, done.stdout, done.stderr)


@pytest.fixture
def restic(machine, monkeypatch):
    for name in [name for name in os.environ if name.startswith("RESTIC_")]:
        monkeypatch.delenv(name)
    wrap("restic", f"{need('restic')} --no-cache")
    monkeypatch.setenv("RESTIC_PASSWORD", "a test")
