"""Real servers whose disk cannot read one file."""

import os
import shlex
import subprocess
from contextlib import ExitStack

import pytest
from support import HERE, free_port, need
from support.file_servers import (
    OVERWRITES,
    PASSWORD,
    USER,
    running_proftpd,
    running_proftpd_sftp,
    running_samba,
)
from support.files import flip, make_tree, snapshot
from support.run import habeas
from support.sftp_hosts import SERVER

pytestmark = pytest.mark.slow


@pytest.fixture(params=["openssh", "proftpd-sftp", "ftp", "smb"])
def url(request, tmp_path, monkeypatch, configure):
    """Of `copy`."""
    library = tmp_path / "bad_file.so"
    command = [need("cc"), "-shared", "-fPIC", "-o", library, HERE / "bad_file.c", "-ldl"]
    subprocess.run(command, check=True)
    env = {"LD_PRELOAD": str(library)}
    (folder := tmp_path / "server").mkdir()
    with ExitStack() as stack:
        if request.param == "openssh":
            words = ["env", *map("=".join, env.items()), "sh", "-c", f"exec {need(SERVER)}"]
            monkeypatch.setenv("HABEAS_SSH", shlex.join(words))
            yield f"sftp://127.0.0.1{tmp_path}/copy"
        elif request.param == "proftpd-sftp":
            server = stack.enter_context(running_proftpd_sftp(folder, OVERWRITES, env))
            monkeypatch.setenv("HABEAS_SSH", server.ssh)
            yield f"sftp://{USER}@127.0.0.1:{server.port}{tmp_path}/copy"
        elif request.param == "ftp":
            stack.enter_context(running_proftpd(folder, port := free_port(), OVERWRITES, env))
            configure("ftp", password=PASSWORD)
            yield f"ftp://{USER}@127.0.0.1:{port}{tmp_path}/copy"
        else:
            server = stack.enter_context(running_samba(folder, tmp_path, env))
            configure("smb", password=PASSWORD)
            yield f"smb://{USER}@127.0.0.1:{server.port}/share/copy"


def test_it_is_named_and_replaced_and_the_rest_goes_on(url):
    make_tree("data", {"a": 10, "bad": 9 * 1024**2, "z": 10})
    habeas("put", "data", "r", url).expect(0)
    os.chmod("copy/bad", 0o1644)
    inode = os.stat("copy/bad").st_ino
    flip("copy/z", 0)
    run = habeas("audit", "r", "--download").expect(3, "Input/output error")
    assert run.found == [("damaged", "z"), ("unreadable", "bad")]
    assert habeas("repair", "r", "--from", "data").expect(0).summary["files_repaired"] == 2
    assert snapshot("copy") == snapshot("data") and os.stat("copy/bad").st_ino != inode
