import os
import sys
from pathlib import Path

import pytest
from support import HERE
from support.sftp_hosts import SERVER
from support.sshd import running_sshd


@pytest.fixture(scope="module")
def guide_server(tmp_path_factory):
    """Its SFTP server cheats while the test's folder, which `here` links to, has a `cheat`."""
    folder = tmp_path_factory.mktemp("tap")
    here, script = folder / "here", folder / "sftp"
    cheat = f"PYTHONPATH={os.environ.get('PYTHONPATH', '')} exec {sys.executable}"
    script.write_text(
        f"#!/bin/sh\n[ -e {here}/cheat ] && {cheat} {HERE}/cheating_sftp.py {here}\nexec {SERVER}\n"
    )
    script.chmod(0o700)
    with running_sshd(folder, path="/usr/bin:/bin", extra=f"Subsystem sftp {script}\n") as running:
        yield running


@pytest.fixture
def nas(machine, guide_server, tmp_path, monkeypatch):
    """A location on that server, which is srv/repo here."""
    here = Path(guide_server.folder, "here")
    here.unlink(missing_ok=True)
    here.symlink_to(tmp_path)
    return f"nas:{tmp_path}/srv/repo"
