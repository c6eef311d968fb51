"""An account with a shell and OpenSSL, and nothing else on its PATH."""

import os
import shutil
from pathlib import Path

import pytest
from support import need
from support.files import ODD_NAMES, TREE, flip, make_tree
from support.run import habeas
from support.sshd import running_sshd

pytestmark = pytest.mark.slow

NAMES = [*ODD_NAMES, b"'; touch pwned; '", b"\x01\x7f", b"habeas:ok"]


@pytest.fixture(params=["dash", "bash"])
def bare(request, tmp_path, monkeypatch):
    os.mkdir("bin")
    os.symlink(need(request.param), "bin/sh")
    os.symlink(need("openssl"), "bin/openssl")
    os.mkdir("sshd")
    with running_sshd(tmp_path / "sshd", path=tmp_path / "bin") as sshd:
        monkeypatch.setenv("HABEAS_SSH", sshd.client())
        yield sshd


def test_odd_names_over_one_connection(bare, tmp_path):
    make_tree("data", TREE | dict.fromkeys(NAMES, 33))
    where = f"nas:{tmp_path}/it's $(here)"
    habeas("mint", "data", "b", "--count", "9", "--openssl", "--per-file", "--at", where).expect(0)
    shutil.copytree("data", "it's $(here)", symlinks=True)
    assert habeas("audit", "b").expect(0).summary["files_proven"] == 6 + len(NAMES)
    assert (bare.folder / "log").read_text().count("Accepted publickey") == 1

    for name in NAMES:
        flip(b"it's $(here)/" + name, 32)
    shutil.rmtree("it's $(here)/docs")
    os.symlink("../data/docs", "it's $(here)/docs")
    found = habeas("audit", "b").expect(3).found
    assert [kind for kind, _ in found] == ["damaged"] * len(NAMES) + ["missing"] * 3
    assert not list(tmp_path.rglob("pwned"))

    habeas("seal", "data", "r").expect(0)
    habeas("audit", "r", where).expect(4, "mint --openssl")


@pytest.mark.main_path
def test_a_single_file(bare, tmp_path):
    make_tree(".", {"image": 300_000})
    habeas("mint", "image", "b", "--count", "9", "--openssl").expect(0)
    habeas("audit", "b", f"nas:{tmp_path}/image").expect(0)
    assert habeas("audit", "b", f"nas:{tmp_path}/none").expect(3).kinds == {"missing"}


@pytest.mark.parametrize("old", [True, False])
def test_a_missing_or_old_openssl_costs_no_token(bare, tmp_path, old):
    make_tree("data", TREE)
    habeas("mint", "data", "b", "--count", "9", "--openssl").expect(0)
    os.remove("bin/openssl")
    if old:
        Path("bin/openssl").write_text('#!/bin/sh\n[ "$1" = version ] && echo OpenSSL 1.1.1w\n')
        os.chmod("bin/openssl", 0o755)
    run = habeas("audit", "b", f"nas:{tmp_path}/data").expect(4, "1.1.1w" if old else "no openssl")
    assert run.summary["tokens_left"] == 9
