"""FTP, SMB and WebDAV, with ProFTPD, Samba, WsgiDAV and rclone at the other end."""

import os
import signal
from contextlib import closing

import pytest
from support import free_port
from support.file_servers import (
    PASSWORD,
    PLAIN_SERVERS,
    USER,
    ftp_place,
    running_proftpd,
    webdav_place,
)
from support.files import TREE, flip, make_tree, snapshot
from support.proxy import error, spoiling
from support.run import habeas

from habeas import audit, put, repair, seal
from habeas.errors import HostError
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

pytestmark = pytest.mark.slow

MIB = 1024**2
NAMES = dict.fromkeys(["Album [2019]/a b", "50%25 #1=y", " é-", b"\xff"], 10)


@pytest.fixture(params=PLAIN_SERVERS)
def server(request):
    return request.getfixturevalue(request.param)


def files(folder):
    return {name: data for name, data in snapshot(folder).items() if isinstance(data, bytes)}


def found(result):
    return sorted((f.kind, os.fsdecode(f.path or b"")) for f in result.findings)


def test_put_audit_repair_and_get(server):
    make_tree("data", TREE | NAMES | {"large": 20 * MIB})
    assert not habeas("put", "data", "r", server.url).expect(0).lines("notice")
    flip(server.folder / "large", 9 * MIB)
    os.truncate(server.folder / "z.bin", 5)
    os.remove(server.folder / "a.bin")
    os.rename(server.folder / "docs/old", server.folder.parent / "away")
    assert habeas("audit", "r", "--download").expect(3).found == [
        ("damaged", "large"),
        ("missing", "a.bin"),
        ("missing", "docs/old/deep.bin"),
        ("resized", "z.bin"),
    ]
    assert repair("r", sources=["data"]).files_repaired == 4
    make_tree("data", {"b.bin": b"edited"})
    os.remove("data/z.bin")
    assert put("data", "r", prune=True, delete=True).findings == ()
    habeas("get", "r", "back").expect(0)
    assert snapshot("back", attributes=True) == snapshot("data", attributes=True)
    assert (server.folder / "b.bin").read_bytes() == b"edited"
    assert len(files(server.folder)) == len(files("data"))


@pytest.mark.parametrize("server", ["ftp", "smb", "wsgidav"], indirect=True)
def test_a_wrong_password_is_not_damage_and_is_not_shown(server, monkeypatch):
    make_tree("data", {"f": 10})
    seal("data", "r", at=server.url)
    name = f"FSSPEC_{server.url.partition(':')[0].upper()}"
    wrong = {name: os.environ[name].replace(PASSWORD, "hunter2")}
    run = habeas("audit", "r", "--download", env=wrong).expect(4, "login was refused")
    assert "hunter2" not in run.out + run.err


@pytest.mark.parametrize("name", ["ftp", "smb", "wsgidav"])
def test_a_server_that_falls_silent_is_given_up(request, name):
    place, process = request.getfixturevalue(name), request.getfixturevalue(f"{name}_server")
    make_tree(place.folder, {"f": 10})
    send = os.kill if name == "wsgidav" else os.killpg
    with closing(Reach(timeout=4).open(parse(place.url), b"")) as storage:
        send(process.pid, signal.SIGSTOP)
        try:
            with pytest.raises(HostError, match="--timeout"):
                storage.describe([b"f"] * 20)
        finally:
            send(process.pid, signal.SIGCONT)


@pytest.mark.parametrize(
    ("server", "bad"),
    [("ftp", "a\nb"), ("ftp", "a "), ("smb", "a:b"), ("smb", "..\\b")],
    indirect=["server"],
)
def test_a_name_that_the_server_cannot_hold_is_named(server, bad):
    make_tree("data", {"a": 1, bad: 2, "z": 3})
    run = habeas("put", "data", "r", server.url)
    assert run.status and run.found == [("unproven", bad)]
    assert sorted(files(server.folder.parent)) == ["copy/a", "copy/z"]


def test_a_file_that_ftp_forbids_is_not_called_missing(tmp_path, configure):
    place = ftp_place(port := free_port(), tmp_path, configure)
    make_tree("data", {"a": 1, "b": 2, "b ": 3})
    seal("data", "r", at=place.url)
    place.fill("data")
    rule = f"<Directory {place.folder}/a>\n<Limit RETR>\nDenyAll\n</Limit>\n</Directory>\n"
    with running_proftpd(tmp_path, port, rule):
        result = audit("r", download=True)
    assert (result.verdict, found(result)) == ("unchecked", [("unproven", "a"), ("unproven", "b ")])


def test_smb_shares_a_file_with_its_other_readers(smb, smb_server):
    import smbclient

    make_tree("data", {"f": 40 * MIB})
    seal("data", "r", at=smb.url)
    smb.fill("data")
    login = {
        "username": USER,
        "password": PASSWORD,
        "port": smb_server.port,
        "connection_cache": {},
    }
    name = f"//127.0.0.1/{smb.url.split('/', 3)[3]}/f".replace("/", "\\")
    with smbclient.open_file(name, "rb", share_access="r", **login):
        assert audit("r", download=True).bytes_proven == 40 * MIB
    with smbclient.open_file(name, "rb", **login):  # which locks all others out
        assert found(audit("r", download=True)) == [("unproven", "f")]
    smbclient.reset_connection_cache(connection_cache=login["connection_cache"])


def test_a_name_may_change_only_its_case(smb):
    make_tree("data", {"Note.txt": 100, "other": 1})
    assert put("data", "r", smb.url)
    os.rename("data/Note.txt", "data/note.txt")
    assert put("data", "r", prune=True, delete=True) and files(smb.folder) == files("data")


@pytest.mark.parametrize(
    ("server", "holds"), [("wsgidav", False), ("rclone_webdav", True)], indirect=["server"]
)
def test_no_webdav_move_lands_on_another_name(server, holds):
    make_tree("data", {"a": 1, "a;b": 2, "d/kept": 3, "d?/f": 4})
    server.fill("data")
    assert put("data", "r", server.url)
    before = files("data")
    make_tree("data", {"a;b": 20, "d?/f": 40})
    assert bool(put("data", "r")) == holds
    named = {name: data for name, data in files(server.folder).items() if ".habeas-" not in name}
    assert named == (files("data") if holds else before)


@pytest.mark.parametrize("fault", ["ignores ranges", "404 for all", "forbids"])
def test_a_webdav_server_that_misbehaves_is_not_damage(rclone_webdav_server, box, configure, fault):
    def spoil(request, forward):
        if fault == "404 for all" or (fault == "forbids" and request.command == "GET"):
            return error(403 if fault == "forbids" else 404, "")
        return forward(without="Range")

    with spoiling(rclone_webdav_server.port, spoil) as port:
        place = webdav_place(port, box, configure)
        make_tree("data", {"f": 9 * MIB})
        seal("data", "r", at=place.url)
        place.fill("data")
        result = audit("r", download=True)
    says = {"ignores ranges": "byte range", "404 for all": "BASE_URL", "forbids": "403"}
    assert result.verdict == "unchecked" and says[fault] in repr(result)


def test_a_webdav_move_whose_answer_is_lost_is_not_repeated(rclone_webdav_server, box, configure):
    """This server deletes the destination before it looks for the source."""

    def lose(request, forward):
        reply = forward()
        destination = request.headers["Destination"] or ""
        return error(504, "") if edited and destination.endswith("/copy/f") else reply

    edited = False

    with spoiling(rclone_webdav_server.port, lose) as port:
        place = webdav_place(port, box, configure)
        make_tree("data", {"f": 10})
        assert put("data", "r", place.url)
        make_tree("data", {"f": 20})
        edited = True
        with pytest.raises(HostError, match="504"):
            put("data", "r")
        assert files(place.folder)["f"] == files("data")["f"]
        assert put("data", "r")


@pytest.mark.parametrize("server", ["ftp", "smb", "rclone_webdav"], indirect=True)
def test_a_single_file(server):
    make_tree(".", {"one": 1000})
    assert put("one", "r", server.url) and seal(server.url, "r2") and audit("r2", "one")


def test_webdav_without_a_server_says_where_to_name_one():
    habeas("seal", "webdav://folder/x", "r").expect(2, "FSSPEC_WEBDAV_BASE_URL")
