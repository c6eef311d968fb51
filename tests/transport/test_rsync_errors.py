"""What a real rsync says only in its error messages."""

import os
import shutil
import time

import pytest
from support import need
from support.files import make_tree
from support.rsync_hosts import running_daemon
from support.run import habeas, obey_permissions

from habeas import mint

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _minted():
    need("rsync")
    make_tree("data", {"a/f": 1, "b/f": 2, "copy/f": 3, "f": 4, "shut/in/f": 5, "shut/none": None})
    for link in ("a/link", "shut/link"):
        os.symlink("f", f"data/{link}")
    assert mint("data", "b", 3, rsync=True, at="host:copy")
    shutil.copytree("data", "copy", symlinks=True)


@pytest.mark.parametrize(("locked", "gone"), [("a/f", "b/f"), ("f", "copy/f"), ("copy/f", "f")])
def test_an_error_is_about_one_path(locked, gone):
    os.chmod(f"copy/{locked}", 0)
    os.remove(f"copy/{gone}")
    found = habeas("audit", "b", preexec_fn=obey_permissions).expect(3).found
    assert found == [("missing", gone), ("unreadable", locked)]


def test_nothing_in_a_folder_that_cannot_be_searched_is_missing():
    os.chmod("copy/shut", 0o600)
    found = habeas("audit", "b", preexec_fn=obey_permissions).expect(4).found
    assert found == [("unproven", f"shut/{name}") for name in ("in/f", "link", "none")]


def test_what_a_daemon_excludes_does_not_pass(tmp_path):
    os.remove("copy/a/link")
    module = f"[m]\npath = {tmp_path}/copy\nread only = no\nexclude = /a/link shut/\n"
    with running_daemon(tmp_path, module) as port:
        run = habeas("audit", "b", f"rsync://127.0.0.1:{port}/m").expect(4, "excludes")
    assert run.found == [("unproven", p) for p in ("a/link", "shut/in/f", "shut/link", "shut/none")]


def test_a_daemon_that_gives_up_is_not_waited_for(tmp_path):
    with running_daemon(tmp_path, f"[m]\npath = {tmp_path}/copy\nread only = no\n") as port:
        began = time.monotonic()
        run = habeas("audit", "b", f"rsync://127.0.0.1:{port}/m/f", "--timeout", "60")
    assert run.expect(4, "Not a directory") and time.monotonic() - began < 30
