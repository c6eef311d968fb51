"""What `put` and `repair` leave in a bucket. SeaweedFS is a real store, and moto is like AWS."""

import os
import signal
import threading
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest
from support.files import make_tree, noise, snapshot
from support.proxy import error
from support.run import habeas, start
from support.stores import bytes_stored, keep_versions, new_bucket

from habeas import put, repair, seal
from habeas.entries import draft_of
from habeas.errors import HostError
from habeas.storage.base import Item, Meter, Part, Twin
from habeas.storage.stores.s3.bucket import S3Bucket
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

pytestmark = pytest.mark.slow

MIB = 1024**2
LARGE = 17 * MIB  # two parts
DEEP = ("d" * 249 + "/") * 4  # which leaves 24 bytes of a key


@pytest.fixture(params=["moto", "seaweed"])
def bucket(request):
    return request.getfixturevalue(request.param)


def url(bucket):
    return f"s3://{bucket.name}"


def held(bucket):
    keys = [
        found["Key"] for found in bucket.list_objects_v2(Bucket=bucket.name).get("Contents", ())
    ]
    return {key: bucket.get_object(Bucket=bucket.name, Key=key)["Body"].read() for key in keys}


def files(folder):
    return {name: data for name, data in snapshot(folder).items() if isinstance(data, bytes)}


def is_upload(request):
    """Of a file's bytes, and not of the empty probe."""
    return request.command == "PUT" and request.headers["Content-Length"] != "0"


def is_copy(request):
    return "x-amz-copy-source" in request.headers


def test_a_versioned_bucket_stores_each_byte_once(bucket):
    keep_versions(bucket)
    make_tree("data", {"large": LARGE, "d/small": 1000, "empty": 0})
    assert put("data", "r", url(bucket))
    assert bytes_stored(bucket) == LARGE + 1000
    assert "DeleteMarkers" not in bucket.list_object_versions(Bucket=bucket.name)
    make_tree("data", {"d/small": 2000, "new": 30})
    assert put("data", "r")
    assert bytes_stored(bucket) == LARGE + 1000 + 2000 + 30
    assert held(bucket) == files("data")


@pytest.mark.parametrize("sealed_first", [False, True])
def test_a_new_object_is_sent_under_its_name(moto, behind, sealed_first):
    """For a service that bills even what is deleted at once."""
    make_tree("data", {"a": 1000, "b": 2000})
    sent = []

    def note(request, forward):
        if is_upload(request) or is_copy(request):
            sent.append(request.path.rpartition("/")[2])
        return forward()

    behind(note)
    if sealed_first:
        seal("data", "r")
    assert put("data", "r", url(moto))
    os.rename("data/b", "data/c")
    assert put("data", "r", prune=True)
    assert sorted(sent) == ["a", "b", "c"] and held(moto) == files("data")


def test_a_prover_beside_a_versioned_bucket_leaves_no_drafts(moto):
    keep_versions(moto)
    make_tree("data", {"a": 1000, DEEP + "x" * 30: 10})
    rooted = f"habeas serve --stdio --allow-write --root {url(moto)} #"
    run = habeas("put", "data", "r", "host:copy", "--remote-command", rooted)
    assert run.status and "cannot hold this name" in run.out
    assert bytes_stored(moto) == 1000


def test_object_lock(bucket, behind):
    with closing(new_bucket(ObjectLockEnabledForBucket=True)) as locked:
        rule = {"DefaultRetention": {"Mode": "COMPLIANCE", "Days": 1}}
        locked.put_object_lock_configuration(
            Bucket=locked.name,
            ObjectLockConfiguration={"ObjectLockEnabled": "Enabled", "Rule": rule},
        )

        def as_aws(request, forward):
            if is_upload(request) and "Content-MD5" not in request.headers:
                return error(400, "InvalidRequest")
            return forward()

        behind(as_aws)
        make_tree("data", {"large": LARGE, "small": 1000})
        assert put("data", "r", url(locked))
        assert bytes_stored(locked) == LARGE + 1000
        make_tree("data", {"small": 2000})
        assert put("data", "r")
        assert held(locked) == files("data")


ATTRIBUTES = {
    "StorageClass": "STANDARD_IA",
    "ContentType": "image/x-raw",
    "CacheControl": "no-store",
    "Metadata": {"camera": "left"},
}
KMS = {"ServerSideEncryption": "aws:kms", "SSEKMSKeyId": "the-key"}


def attributes(bucket, key, names):
    head = bucket.head_object(Bucket=bucket.name, Key=key)
    head["Metadata"] = {name.lower(): value for name, value in head["Metadata"].items()}
    tags = bucket.get_object_tagging(Bucket=bucket.name, Key=key)["TagSet"]
    return {name: head.get(name) for name in names}, [(t["Key"], t["Value"]) for t in tags]


def test_a_rewritten_object_keeps_its_attributes(bucket, request):
    given = ATTRIBUTES | (KMS if "moto" in request.node.name else {})
    make_tree("data", {"whole": 100, "patched": 600_000, "in parts": LARGE})
    seal("data", "r", at=url(bucket))
    for key, data in files("data").items():
        body = bytes([data[0] ^ 1]) + data[1:]
        bucket.put_object(Bucket=bucket.name, Key=key, Body=body, Tagging="a%20b=c", **given)
    assert repair("r", sources=["data"]).files_repaired == 3
    for key in files("data"):
        assert attributes(bucket, key, given) == (given, [("a b", "c")])
    make_tree("data", {"whole": 200})
    assert put("data", "r")
    assert attributes(bucket, "whole", given) == (given | {"Metadata": {}}, [("a b", "c")])


def test_large_objects_are_copied_and_patched_inside_the_store(bucket, monkeypatch, behind):
    monkeypatch.setattr(S3Bucket, "most_copied", MIB)
    data, draft, moved = noise(LARGE), draft_of(b"f", b"test"), Counter()
    bucket.create_multipart_upload(Bucket=bucket.name, Key=draft.decode())  # as a kill leaves it

    def count(request, forward):
        moved["up"] += int(request.headers.get("Content-Length", 0))
        moved["at once"] += is_copy(request) and "partNumber" not in request.path
        return forward()

    behind(count)
    with closing(Reach().open(parse(url(bucket)), b"", write=True)) as storage:
        for at in (9 * MIB, 0):
            storage.write([Part(draft, at, data[at : at + 9 * MIB], len(data), 0, 0)])
        assert storage.publish([Item(b"f", draft)]) == []
        assert storage.clone([Twin(b"f", LARGE, draft, False)], Meter()) == []
        storage.write([Part(b"f", len(data) - 5, b"patch", len(data), 0, 0)])
        storage.sync()
    assert held(bucket) == {draft.decode(): data, "f": data[:-5] + b"patch"}
    assert moved["up"] < 19 * MIB and not moved["at once"]
    assert not bucket.list_multipart_uploads(Bucket=bucket.name).get("Uploads")


def test_a_store_that_cannot_copy_parts_is_sent_them(s3, monkeypatch):
    monkeypatch.setattr(S3Bucket, "most_copied", MIB)
    for size in (10, LARGE):
        make_tree("data", {"f": size})
        assert put("data", "r", s3.url)
    assert snapshot(s3.folder) == snapshot("data")


def test_a_copy_that_never_answers_is_started_once(moto, behind, monkeypatch):
    monkeypatch.setattr("habeas.storage.stores.s3.client._SLOW_TIMEOUTS", 0.1)
    draft, copies, over = draft_of(b"f", b"test"), [], threading.Event()
    moto.put_object(Bucket=moto.name, Key=draft.decode(), Body=b"data")

    def stall(request, forward):
        if not is_copy(request):
            return forward()
        copies.append(request.path)
        over.wait()
        return error(500, "InternalError")

    behind(stall)
    with closing(Reach(timeout=20).open(parse(url(moto)), b"", write=True)) as storage:
        with pytest.raises(HostError, match="longer --timeout"):
            storage.publish([Item(b"f", draft)])
        over.set()
    assert len(copies) == 1 and held(moto) == {draft.decode(): b"data"}


def test_parts_that_cannot_be_listed_are_spoken_of(moto, behind):
    def deny(request, forward):
        lists = request.command == "GET" and "uploads" in request.path
        return error(403, "AccessDenied") if lists else forward()

    behind(deny)
    make_tree("data", {"large": LARGE})
    habeas("put", "data", "r", url(moto)).expect(0, "s3:ListBucketMultipartUploads")


def test_a_key_that_is_too_long_is_named_and_the_rest_goes_on(moto):
    keep_versions(moto)
    too_long, just_fits = DEEP + "x" * 25, DEEP + "y" * 24
    make_tree("data", {"a": 1000, too_long: 10, just_fits: 20, "z": 3000})
    for _ in range(2):
        run = habeas("put", "data", "r", url(moto))
        assert run.status and run.found == [("unproven", too_long)]
        assert sorted(held(moto)) == ["a", just_fits, "z"] and bytes_stored(moto) == 4020
    os.remove(f"data/{too_long}")
    habeas("put", "data", "r").expect(0)


@pytest.mark.parametrize("conditions", ["kept", "ignored", "refused"])
def test_an_object_that_appears_meanwhile_is_left_alone(bucket, behind, conditions):
    make_tree("data", {"mine": 1000, "theirs": 2000})
    arrives = "PUT" if conditions == "kept" else "HEAD"  # the last moment at which that can be seen

    def intrude(request, forward):
        if request.path.endswith("/theirs") and request.command == arrives and not intruded:
            intruded.append(
                bucket.put_object(Bucket=bucket.name, Key="x/theirs", Body=b"only copy")
            )
        if conditions == "refused" and "If-None-Match" in request.headers:
            return error(501, "NotImplemented")
        return forward()

    intruded = []
    behind(intrude)
    run = habeas("put", "data", "r", f"{url(bucket)}/x")
    assert run.status and ("unproven", "theirs") in run.found
    assert held(bucket) == {"x/mine": noise(1000, "mine"), "x/theirs": b"only copy"}


def test_an_upload_whose_answer_is_lost_is_not_in_its_own_way(bucket, behind):
    def lose(request, forward):
        reply = forward()
        return error(500, "InternalError") if is_upload(request) and reply.status == 200 else reply

    behind(lose)
    make_tree("data", {"f": 1000})
    assert put("data", "r", url(bucket))


def killed_put(behind, after, *arguments):
    """Right after the store has done the first request that `after` picks."""
    victims = []

    def kill(request, forward):
        reply = forward()
        if after(request) and victims:
            os.killpg(victims.pop().pid, signal.SIGKILL)
        return reply

    behind(kill)
    victims.append(process := start("put", "data", "r", *arguments))
    process.communicate()
    assert process.returncode == -signal.SIGKILL


STEPS = {
    "new": lambda request: is_upload(request) and request.path.endswith("/new"),
    "draft": lambda request: is_upload(request) and request.path.endswith(".part"),
    "copy": is_copy,
}


@pytest.mark.parametrize("step", STEPS)
def test_a_killed_put_leaves_the_old_or_the_new_version(moto, behind, step):
    make_tree("data", {"old": 1000})
    habeas("put", "data", "r", url(moto)).expect(0)
    before = snapshot("data")
    make_tree("data", {"old": bytes(600_000) + b"x", "new": 1000})
    killed_put(behind, STEPS[step])
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == (snapshot("data") if step == "copy" else before)
    habeas("put", "data", "r").expect(0)
    assert held(moto) == files("data")


def test_what_a_killed_put_stored_is_ours_and_is_not_sent_again(seaweed, behind):
    keep_versions(seaweed)
    make_tree("data", {"new": 1000, "other": 10})
    killed_put(behind, STEPS["new"], url(seaweed))
    habeas("put", "data", "r", url(seaweed)).expect(0)
    assert bytes_stored(seaweed) == 1010
    os.remove("data/new")
    habeas("put", "data", "r", "--prune", "--delete").expect(0)
    assert list(held(seaweed)) == ["other"]


@pytest.mark.parametrize("size", [1000, 5])
def test_a_file_that_is_edited_after_a_killed_put_goes_through(seaweed, behind, size):
    make_tree("data", {"new": 1000})
    killed_put(behind, STEPS["new"], url(seaweed))
    make_tree("data", {"new": b"e" * size})
    run = habeas("put", "data", "r", url(seaweed)).expect(0)
    assert held(seaweed) == files("data") and "undo_file" in run.summary


def test_what_a_killed_put_stored_is_not_replaced_by_rot_or_by_another_receipt(seaweed, behind):
    make_tree("data", {"new": 1000})
    killed_put(behind, STEPS["new"], url(seaweed))
    good, times = held(seaweed), os.stat("data/new")
    Path("data/new").write_bytes(bytes(1000))
    os.utime("data/new", ns=(times.st_atime_ns, times.st_mtime_ns))
    habeas("put", "data", "r", url(seaweed)).expect(1, "may have rotted")
    os.utime("data/new")
    habeas("put", "data", "another", url(seaweed)).expect(1, "left as it is")
    assert held(seaweed) == good


def test_a_piece_that_ends_a_stripe_early(moto):
    """The last part for that host has no bytes."""
    make_tree("data", {"f": 16 * MIB + 1})
    assert put("data", "r", [f"{url(moto)}/a", f"{url(moto)}/b"], parity=0)
    assert held(moto)["a/f"] + held(moto)["b/f"] == files("data")["f"]
