"""SFTP servers that are not OpenSSH: emulated, and ProFTPD as it is installed."""

import os
import shutil
from contextlib import closing
from pathlib import Path

import pytest
from support import need
from support.file_servers import running_proftpd_sftp, sftp_place
from support.files import TREE, flip, make_tree, snapshot
from support.run import habeas
from support.sftp_hosts import SERVER, sftp_host

from habeas.entries import draft_of
from habeas.errors import HostError
from habeas.storage.base import Part
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

pytestmark = pytest.mark.slow

MIB = 1024**2


@pytest.fixture
def url(tmp_path):
    need(SERVER)
    return f"sftp://127.0.0.1{tmp_path}/copy"


@pytest.mark.parametrize(
    "habit",
    ["no-folder-size", "no-chmod", "no-fsync", "slow-fsync", "small-limits", "small-reads"],
)
def test_put_and_repair(url, habit):
    make_tree("data", TREE | {"large": MIB})
    options = sftp_host(habit) + (["--timeout", "2"] if habit == "slow-fsync" else [])
    run = habeas("put", "data", "r", url, *options).expect(0)
    assert ("power cut" in run.out + run.err) == (habit == "no-fsync")
    assert os.path.exists("waited") == (habit == "slow-fsync")
    flip("copy/large", 5)
    habeas("repair", "r", "--from", "data", *options).expect(0)
    assert snapshot("copy") == snapshot("data")
    assert os.stat("copy/large").st_mtime == int(os.stat("data/large").st_mtime)


@pytest.mark.parametrize("habit", ["crowded", "tiny-crowd"])
def test_a_limit_on_open_files_is_not_damage(url, habit):
    make_tree("data", {f"{number}": MIB // 2 for number in range(128)})
    shutil.copytree("data", "copy")
    habeas("seal", "data", "r", "--at", url).expect(0)
    assert habeas("audit", "r", "--download", *sftp_host(habit)).expect(0).findings == []
    assert os.path.exists("denied") == (habit == "tiny-crowd")


def test_a_listing_without_attributes_hides_nothing(url):
    make_tree("copy", TREE)
    habeas("seal", url, "r", *sftp_host("bare-names")).expect(0)
    habeas("get", "r", "back", *sftp_host("bare-names")).expect(0)
    assert snapshot("back") == snapshot("copy")


def test_a_failed_repair_does_not_cost_the_file(url):
    make_tree("data", {"f": MIB})
    habeas("put", "data", "r", url, *sftp_host("sftpgo")).expect(0)
    flip("copy/f", 5)
    damaged = snapshot("copy")
    Path("quota").touch()
    habeas("repair", "r", "--from", "data", *sftp_host("sftpgo")).expect(3)
    assert snapshot("copy") == damaged
    os.remove("quota")
    habeas("repair", "r", "--from", "data", *sftp_host("sftpgo")).expect(0)
    assert snapshot("copy") == snapshot("data")


def test_a_draft_that_the_server_dropped_is_not_begun_again_with_holes(url):
    first = Part(draft_of(b"f", b"any"), 0, b"start", 8 * MIB, 0o600, 0)
    reach = Reach(ssh=sftp_host("sftpgo-drops")[1])
    with closing(reach.open(parse(url), b"", write=True)) as storage:
        storage.write([first])
        with pytest.raises(HostError, match="dropped the unfinished file"):
            storage.write([first._replace(offset=7 * MIB)])
    assert os.listdir("copy") == []


@pytest.mark.parametrize("rule", ["", "AllowOverwrite on\nHiddenStores on\n"])
def test_proftpd_that_takes_a_file_only_whole(tmp_path, monkeypatch, rule):
    (folder := tmp_path / "server").mkdir()
    make_tree("data", {"large": 11 * MIB, "d/small": 5})
    with running_proftpd_sftp(folder, rule) as server:
        place = sftp_place(server, monkeypatch, tmp_path, tmp_path)
        habeas("put", "data", "r", place.url).expect(0)
        flip(place.folder / "large", 6 * MIB)
        habeas("repair", "r", "--from", "data").expect(0)
        assert snapshot(place.folder) == snapshot("data")
        make_tree("data", {"d/small": 6})
        habeas("put", "data", "r").expect(0)
    assert (place.folder / "d/small").read_bytes() == Path("data/d/small").read_bytes()
