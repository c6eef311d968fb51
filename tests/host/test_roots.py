"""A key with a root, and a location that starts at home. Both provers pass all of this."""

import os
import shutil
from pathlib import Path

import pytest
from support.files import TREE, make_tree, snapshot
from support.run import habeas, obey_permissions

import habeas as api


@pytest.fixture
def key(program):
    """Gives the options for an account whose home is `home/u`."""
    make_tree(".", {"home/u": None})
    make_tree("data", TREE)

    def options(forced=""):
        login = f"cd home/u; export HOME=$PWD; {program} serve --stdio {forced} #"
        return ["--remote-command", login]

    return options


@pytest.mark.parametrize(
    ("root", "path"),
    [
        ("photos", "photos"),
        ("~/photos", "~/photos"),
        ("$PWD/photos", "./photos"),
        ("~", "photos"),
        ("..", "photos"),
        ("/", "~/photos"),
    ],
)
def test_an_audit_key(key, root, path):
    shutil.copytree("data", "home/u/photos", symlinks=True)
    api.seal("data", "r", at=f"nas:{path}")
    habeas("audit", "r", *key(f"--no-read --root {root}")).expect(0)


@pytest.mark.parametrize(
    ("root", "path", "lands"),
    [
        ("backup", "backup", "backup"),
        ("backup", "backup/new/photos", "backup/new/photos"),
        ("backup", "photos", "backup/photos"),
        ("..", "photos", "../photos"),
    ],
)
def test_an_upload_key(key, root, path, lands):
    make_tree("home/u", {"backup": None})
    habeas("put", "data", "r", f"nas:{path}", *key(f"--allow-write --root {root}")).expect(0)
    assert snapshot(f"home/u/{lands}") == snapshot("data")


def test_a_root_above_home_that_cannot_be_written(key):
    os.chmod("home", 0o555)
    upload = key("--allow-write --root ..")
    habeas("put", "data", "r", "nas:photos", *upload, preexec_fn=obey_permissions).expect(0)
    assert snapshot("home/u/photos") == snapshot("data")


@pytest.mark.parametrize("forced", ["", "--root photos"])
def test_a_folder_inside_the_copy_does_not_take_its_place(key, forced):
    make_tree(".", {"home/u/photos": None, "data/photos/a.bin": 5})
    habeas("put", "data", "r", "nas:photos", *key(f"--allow-write {forced}")).expect(0)
    habeas("audit", "r", *key("--root photos")).expect(0)
    assert snapshot("home/u/photos") == snapshot("data")


def test_a_copy_below_the_root_stays_there_when_it_is_lost(key):
    shutil.copytree("data", "home/u/photos/photos", symlinks=True)
    api.seal("data", "r", at="nas:photos")
    upload = key("--allow-write --root photos")
    habeas("audit", "r", *upload).expect(0)
    shutil.rmtree("home/u/photos/photos")
    habeas("repair", "r", *upload).expect(0)
    assert os.listdir("home/u/photos") == ["photos"]


@pytest.mark.parametrize("root", ["photos/docs", "music"])
def test_a_key_for_another_folder_names_the_cause(key, root):
    make_tree("home/u", {"music": None})
    habeas("put", "data", "r", "nas:photos", *key("--allow-write")).expect(0)
    upload = key(f"--allow-write --root {root}")
    assert habeas("audit", "r", *upload).expect(4, "outside").kinds == {"unreachable"}
    habeas("put", "r", *upload).expect(4, "outside")
    assert not Path("home/u", root, "photos").exists()


def test_no_link_leads_out_from_home(key):
    make_tree("home/u", {"photos/out": "../../../data"})
    api.seal("data", "r")
    run = habeas("audit", "r", "nas:photos/out", *key("--root photos")).expect(3)
    assert run.summary["bytes_proven"] == 0
