"""Hosted services, emulated by a proxy in front of a real WebDAV server or of moto."""

import os
import sys
from collections import Counter
from contextlib import ExitStack
from urllib.parse import unquote

import pytest
from support.file_servers import webdav_place
from support.files import flip, make_tree, noise, snapshot
from support.proxy import error, spoiling
from support.run import habeas

from habeas.errors import HabeasError
from habeas.storage.extras import needing

pytestmark = pytest.mark.slow

LARGE = 17 * 1024**2  # two parts


@pytest.fixture
def webdav_behind(rclone_webdav_server, box, configure):
    with ExitStack() as stack:
        yield lambda spoil: webdav_place(
            stack.enter_context(spoiling(rclone_webdav_server.port, spoil)), box, configure
        )


def nextcloud(request, forward):
    names = (request.path, request.headers.get("Destination", ""))
    return error(400, "") if any(name.endswith(".part") for name in names) else forward()


def once_with_520():
    seen = Counter()

    def spoil(request, forward):
        seen[request.command] += 1
        return error(520, "") if seen[request.command] == 1 else forward()

    return spoil


def test_nextcloud_takes_drafts_under_another_ending(webdav_behind):
    place = webdav_behind(nextcloud)
    make_tree("data", {"a": 10, "d/b": 20})
    habeas("put", "data", "r", place.url).expect(0)
    flip(place.folder / "a", 0)
    habeas("repair", "r", "--from", "data").expect(0)
    make_tree("data", {"d/b": 30})
    assert habeas("put", "data", "r").expect(0).findings == []
    assert snapshot(place.folder) == snapshot("data")
    make_tree("data", {"film.part": 5, "z": 5})
    assert habeas("put", "data", "r").found == [("unproven", "film.part")]
    assert (place.folder / "z").exists()


def test_a_draft_left_at_nextcloud_is_known_to_the_next_put(webdav_behind):
    def spoil(request, forward):
        is_held = holding and request.headers.get("Destination", "").endswith("/f")
        return error(401, "") if is_held else nextcloud(request, forward)

    holding = False
    place = webdav_behind(spoil)
    make_tree("data", {"f": 10})
    habeas("put", "data", "r", place.url).expect(0)
    make_tree("data", {"f": 20})
    holding = True
    habeas("put", "data", "r").expect(4)
    assert len(list(place.folder.glob(".habeas-*.draft"))) == 1
    holding = False
    habeas("get", "r", "back").expect(0)
    habeas("put", "data", "r").expect(0)
    assert snapshot("back") == snapshot("data") and not list(place.folder.glob("*.draft"))
    assert (place.folder / "f").read_bytes() == noise(20, "f")


def test_a_single_file_at_nextcloud_keeps_its_old_version(webdav_behind):
    place = webdav_behind(nextcloud)
    make_tree(".", {"one": 10})
    habeas("put", "one", "r", place.url, "--keep", "30d").expect(0)
    make_tree(".", {"one": 20})
    habeas("put", "one", "r").expect(0)
    (kept,) = place.folder.parent.glob(".habeas-kept-*.draft")
    assert (kept.stat().st_size, place.folder.stat().st_size) == (10, 20)


def test_webdav_is_asked_again_after_520(webdav_behind):
    place = webdav_behind(once_with_520())
    make_tree("data", {"f": 10})
    habeas("put", "data", "r", place.url).expect(0)
    assert snapshot(place.folder) == snapshot("data")


def stored(bucket, key):
    return bucket.get_object(Bucket=bucket.name, Key=key)["Body"].read()


def test_s3_is_asked_again_after_520(moto, behind):
    behind(once_with_520())
    make_tree("data", {"f": 10})
    habeas("put", "data", "r", f"s3://{moto.name}").expect(0)
    assert stored(moto, "f") == noise(10, "f")


def test_a_key_that_b2_refuses_is_named(moto, behind):
    def b2(request, forward):
        is_bad = expired or "\r" in unquote(request.path)
        return error(400, "InvalidRequest") if is_bad else forward()

    expired = False
    behind(b2)
    make_tree("data", {"A": 1, "Icon\r": 0, "d\r/f": 2, "z": 3})
    run = habeas("put", "data", "r", f"s3://{moto.name}")
    assert run.status and run.found == [("unproven", p) for p in ("Icon\r", "d\r", "d\r/f")]
    assert run.summary["files_proven"] == 2 and "credentials" not in run.out + run.err
    expired = True
    assert habeas("audit", "r", "--download").expect(4).kinds == {"unreachable"}


def archive(bucket, key):
    body = stored(bucket, key)
    bucket.put_object(Bucket=bucket.name, Key=key, Body=body, StorageClass="GLACIER")


def test_an_edit_over_an_archived_object_is_named(moto):
    make_tree("data", {"cold": 10, "warm": 10})
    os.utime("data/cold", (10**9, 10**9))  # so that the object's time does not vouch for it
    habeas("put", "data", "r", f"s3://{moto.name}").expect(0)
    archive(moto, "cold")
    make_tree("data", {"cold": 20, "warm": 20})
    for size in (5, 6):
        make_tree("data", {"z": size})
        run = habeas("put", "data", "r").expect(4, "cold is archived")
        assert ("unproven", "cold") in run.found and "credentials" not in run.out + run.err
        assert (len(stored(moto, "warm")), len(stored(moto, "z"))) == (20, size)


def test_repair_goes_on_beside_an_archived_object(moto):
    make_tree("data", {"cold": 10, "warm": 10})
    habeas("put", "data", "r", f"s3://{moto.name}").expect(0)
    archive(moto, "cold")
    moto.put_object(Bucket=moto.name, Key="warm", Body=bytes(10))
    run = habeas("repair", "r", "--from", "data").expect(4, "archived")
    assert run.found == [("unproven", "cold")] and stored(moto, "warm") == noise(10, "warm")
    assert moto.head_object(Bucket=moto.name, Key="cold")["StorageClass"] == "GLACIER"


@pytest.mark.parametrize("was_done", [True, False])
def test_a_lost_answer_to_the_end_of_an_upload(moto, behind, was_done):
    ended = set()

    def lose(request, forward):
        if request.command != "POST" or "uploadId" not in request.path:
            return forward()
        if request.path in ended:
            return error(404, "NoSuchUpload")
        ended.add(request.path)
        if was_done:
            forward()
        return error(504, "")

    behind(lose)
    for size in (LARGE, LARGE + 1) if was_done else (LARGE,):  # a new object, then a draft
        make_tree("data", {"f": size})
        run = habeas("put", "data", "r", f"s3://{moto.name}")
        assert (run.status == 0) == was_done, run.out + run.err
    assert len(ended) == (2 if was_done else 1)


def test_a_python_that_an_extra_does_not_run_on_is_named(monkeypatch):
    monkeypatch.setattr(sys, "version_info", (3, 14, 0))
    with pytest.raises(HabeasError, match=r"3\.13 or older"), needing("public", "that"):
        raise ImportError
