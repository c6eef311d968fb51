"""What a server for anyone keeps to itself."""

import os
from contextlib import closing

import pytest
from support.files import make_tree

from habeas import field
from habeas.host.policy import Policy
from habeas.host.session import Session
from habeas.storage.base import Meter
from habeas.wire import listing
from habeas.wire import messages as m


@pytest.fixture
def talk():
    tree = {"f": b"new", ".habeas-kept/1/f": b"old", ".habeas-kept-1.part": b"old"}
    make_tree("root/copy", tree)
    os.symlink("copy/.habeas-kept", "root/door")

    def answers(*requests):
        found = []
        with closing(Session(Policy(root=b"root", public_rate=2**30))) as session:
            for request in requests:
                found.append(session.answer(request, Meter(), found.append))
        return found

    return answers


def about(path):
    names = listing.pack([(path, b"")])
    return [
        m.Describe([path]),
        m.Prove(field.ONE, 64, [3], listing=names),
        m.Weigh(bytes(14), 64, [3], listing=names),
    ]


@pytest.mark.parametrize(
    ("location", "file", "path"),
    [
        (b"copy", b"", b".habeas-kept/1/f"),
        (b"copy", b"", b".HABEAS-Kept/1/f"),
        (b"copy", b"", b".habeas-kept"),
        (b"", b"", b"copy/.habeas-kept/1/f"),
        (b"copy/f", b"f", b".habeas-kept-1.part"),
    ],
)
def test_no_kept_path_is_answered_for(talk, location, file, path):
    plain = b"f" if location else b"copy/f"
    answers = talk(m.Hello(1, location, file), *about(plain), *about(path))
    assert list(map(type, answers)) == [m.Welcome, m.Described, m.Proof, m.Proof] + [m.Refusal] * 3


@pytest.mark.parametrize("location", [b"copy/.habeas-kept", b"door/1", b"copy/.habeas-kept-1.part"])
def test_no_kept_path_is_a_location(talk, location):
    assert isinstance(talk(m.Hello(1, location))[0], m.Refusal)


def test_no_kept_path_is_extra(talk):
    request = m.Prove(field.ONE, 64, [], listing=listing.pack([]), scope=m.Scope(b"", None))
    assert talk(m.Hello(1, b""), request)[1].paths == [b"copy/", b"copy/f", b"door"]
