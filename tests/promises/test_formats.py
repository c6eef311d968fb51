"""What released versions stored and said. These files never change."""

import shutil
from pathlib import Path

import pytest
from support import HERE
from support.files import flip, snapshot
from support.run import habeas
from support.talk import talk

from habeas.wire import messages as m
from habeas.wire.framing import Parser


@pytest.fixture(autouse=True)
def frozen():
    shutil.copytree(HERE.parent / "formats/1", ".", dirs_exist_ok=True, symlinks=True)


def test_a_receipt():
    assert habeas("status", "plain.receipt").lines("location")[0]["bytes_proven"] == 766
    assert habeas("audit", "plain.receipt").expect(0).summary["bytes_proven"] == 766
    habeas("seal", "data", "plain.receipt").expect(0)
    flip("data/a.bin", 699)
    assert habeas("audit", "plain.receipt").expect(3).findings[0]["ranges"] == [[640, 700]]


def test_a_spread():
    habeas("audit", "spread.receipt").expect(0)
    habeas("get", "spread.receipt", "back", "--from", "host:h2", "--from", "host:h3").expect(0)
    assert snapshot("back") == snapshot("data")


@pytest.mark.parametrize("name", ["rs", "crt", "openssl", "per-file", "sum", "parity"])
def test_a_book(name):
    habeas("audit", f"{name}.book").expect(0)
    for copy in ("data", "h1"):
        flip(f"{copy}/a.bin", 0)
    habeas("audit", f"{name}.book").expect(3)


def test_a_delegated_book():
    flip("h1/a.bin", 0)
    assert [f["location"] for f in habeas("audit", "delegated.book").expect(3).findings] == [
        "host:h1"
    ]


@pytest.mark.parametrize("name", ["audit", "token", "get", "put"])
def test_a_recorded_exchange(name):
    parser = Parser(m.Response, banner=True)
    parser.feed(Path(f"{name}.received").read_bytes())
    recorded = [
        message for message in iter(parser.take, None) if not isinstance(message, m.Heartbeat)
    ]
    assert len(recorded) > 1
    assert talk([Path(f"{name}.sent").read_bytes()], "--allow-write") == recorded
