"""`ls`, `diff`, and repeating a seal or a put by the receipt's name alone."""

import os
import shutil
from pathlib import Path

import pytest
from support import free_port
from support.files import TREE, edit, flip, make_tree, snapshot
from support.run import habeas

import habeas as library


def test_ls(sealed):
    listed = {e["path"]: e.get("size") for e in habeas("ls", "r").expect(0).lines("entry")}
    assert listed["z.bin"] == 100_001 and "docs/old/deep.bin" in listed
    assert [e["path"] for e in habeas("ls", "r", "deep.*").lines("entry")] == ["docs/old/deep.bin"]
    habeas("ls", "r", "no such").expect(2)
    library.mint("data", "book", count=1)
    assert "z.bin" in habeas("ls", "book", plain=True).expect(0).out


@pytest.mark.parametrize("hosts", [["a"], ["a", "b", "c", "--parity=1"]])
def test_diff_names_each_change_and_writes_nothing(hosts):
    make_tree("s", TREE)
    habeas("put", "s", "r", *hosts).expect(0)
    os.remove("s/b.bin")
    assert habeas("diff", "r").expect(0).changes == [("gone", "b.bin")]
    edit("s/a.bin")
    flip("s/docs/note.txt", 0)
    os.rename("s/z.bin", "s/y.bin")
    make_tree("s", {"new": 3})
    before = Path("r").read_bytes(), snapshot("a")
    assert sorted(habeas("diff", "r", "--read").expect(3).changes) == [
        ("changed", "a.bin"),
        ("gone", "b.bin"),
        ("moved", "y.bin", "z.bin"),
        ("new", "new"),
        ("suspect", "docs/note.txt"),
    ]
    assert (Path("r").read_bytes(), snapshot("a")) == before


def test_diff_of_another_copy_of_the_source(sealed):
    assert library.diff("r", "copy")
    flip("copy/z.bin", 3)
    assert not library.diff("r", "copy")
    os.mkdir("unmounted")
    habeas("diff", "r", "unmounted").expect(1)


def test_a_short_form_repeats_the_options_from_any_folder(monkeypatch):
    make_tree(".", {"s/f": 5, "s/g": 5, "s/h": 5, "s/x.tmp": 5, "skip": b"*.log\n", "other": None})
    habeas("seal", "s", "r", "--exclude", "*.tmp", "--exclude-from", "skip", "--prune").expect(0)
    make_tree("s", {"new": 5, "y.tmp": 5, "z.log": 5})
    os.remove("s/f")
    monkeypatch.chdir("other")
    habeas("seal", "../r").expect(0)
    assert [entry.path for entry in library.ls("../r").entries] == [b"g", b"h", b"new"]
    habeas("diff", "../r").expect(0)


def test_accepting_is_never_remembered_and_a_long_form_remembers_nothing():
    make_tree("s", {"f": 5, "x.tmp": 5})
    habeas("seal", "s", "r", "--accept-changes", "--exclude", "*.tmp").expect(0)
    flip("s/f", 0)
    assert habeas("seal", "r").expect(3).changes == [("suspect", "f")]
    flip("s/f", 0)
    habeas("seal", "s", "r", plain=True).expect(0, "the last run had --exclude '*.tmp'")
    habeas("seal", "s", "r", "--exclude", "*.tmp", plain=True).expect(0, "now excluded")


def test_a_short_put_brings_every_copy_up_to_date():
    make_tree("s", TREE)
    for copy in ("a", "host:b"):
        library.put("s", "r", copy)
    edit("s/a.bin")
    habeas("put", "r").expect(0)
    assert snapshot("a") == snapshot("b") == snapshot("s")


def test_repair_finds_the_source_and_takes_only_sealed_bytes_from_it():
    make_tree("s", TREE)
    library.put("s", "r", "a")
    for name in ("a.bin", "b.bin"):
        flip(f"a/{name}", 0)
    edit("s/b.bin", 1)
    before = Path("a/b.bin").read_bytes()
    habeas("repair", "r").expect(3)
    assert Path("a/a.bin").read_bytes() == Path("s/a.bin").read_bytes()
    assert Path("a/b.bin").read_bytes() == before


def test_a_receipt_never_holds_a_command(sealed):
    Path("spy").write_text(f'#!/bin/sh\ntouch ran\nexec {os.environ["HABEAS_SSH"]} "$@"\n')
    os.chmod("spy", 0o700)
    habeas("put", "data", "r", "--ssh", "./spy", "--remote-command", "env X=1 habeas").expect(0)
    os.remove("ran")
    habeas("put", "r").expect(0)
    assert not os.path.exists("ran")
    assert b"spy" not in Path("r").read_bytes() and b"X=1" not in Path("r").read_bytes()


def test_a_port_and_the_folder_of_habeas_are_remembered(sshd, monkeypatch):
    make_tree("s", {"f": 5})
    monkeypatch.setenv("HABEAS_SSH", sshd.client())
    there, program = f"127.0.0.1:{os.getcwd()}/copy", shutil.which("habeas")
    ssh = f"{sshd.client()} -p {sshd.port}"
    habeas("put", "s", "r", there, "--ssh", ssh, "--remote-command", program).expect(0)
    make_tree("s", {"g": 5})
    habeas("put", "r").expect(0)
    habeas("audit", "r").expect(0)
    assert snapshot("copy") == snapshot("s")


def test_a_buckets_endpoint_is_remembered(s3, monkeypatch):
    make_tree("s", {"a": 5})
    habeas("put", "s", "r", s3.url).expect(0)
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    # Were it not remembered, the client would go to the profile's, where no one listens.
    Path("config").write_text(f"[default]\nendpoint_url = http://127.0.0.1:{free_port()}\n")
    monkeypatch.setenv("AWS_CONFIG_FILE", os.path.abspath("config"))
    make_tree("s", {"b": 5})
    assert habeas("put", "r").expect(0).summary["files_proven"] == 2
