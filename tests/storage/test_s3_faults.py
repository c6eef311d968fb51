"""Buckets with odd contents, and S3 servers that misbehave."""

import gzip
import os
from collections import Counter
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import free_port
from support.files import make_tree, noise, snapshot
from support.proxy import Reply, error
from support.run import habeas
from support.stores import KEY, SECRET, use_s3

from habeas import audit, seal
from habeas.storage.stores import retrying
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

pytestmark = pytest.mark.slow

MIB = 1024**2


@pytest.fixture
def bucket(moto):
    """Holds the sealed folder `data`."""
    make_tree("data", {"a": 40_000, "b": 9000})
    for name, content in snapshot("data").items():
        moto.put_object(Bucket=moto.name, Key=name, Body=content)
    seal("data", "r", at=f"s3://{moto.name}", block_size=4096)
    return moto


def on_reads(spoil):
    return lambda request, forward: (spoil if "Range" in request.headers else _pass)(
        request, forward
    )


def _pass(request, forward):
    return forward()


def kinds(result):
    return {finding.kind for finding in result.findings}


def test_2500_keys(s3):
    make_tree("data", {f"{n:04}": 1 for n in range(2500)})
    seal("data", "r", at=s3.url)
    s3.fill("data")
    make_tree(s3.folder, {"2400 and more": 1})
    os.remove(s3.folder / "2499")
    result = audit("r", sample="10")
    named = sorted((finding.kind, finding.path) for finding in result.findings)
    assert named == [("extra", b"2400 and more"), ("missing", b"2499")]
    with closing(Reach().open(parse(s3.url), b"")) as storage:
        assert storage.list_folder(b"").paths == sorted(os.listdir(os.fsencode(s3.folder)))


def test_folder_markers_multipart_objects_and_content_encoding(moto):
    packed, large = gzip.compress(b"text " * 9999, mtime=0), noise(5 * MIB + 100)
    make_tree("data", {"d/page": packed, "large": large, "hollow": None})
    at = {"Bucket": moto.name}
    for marker in ("top/", "top/d/", "top/hollow/"):
        moto.put_object(**at, Key=marker)
    moto.put_object(**at, Key="top/d/page", Body=packed, ContentEncoding="gzip")
    at["Key"] = "top/large"
    at["UploadId"] = moto.create_multipart_upload(**at)["UploadId"]
    parts = [
        {"PartNumber": n, "ETag": moto.upload_part(**at, PartNumber=n, Body=body)["ETag"]}
        for n, body in [(1, large[: 5 * MIB]), (2, large[5 * MIB :])]
    ]
    moto.complete_multipart_upload(**at, MultipartUpload={"Parts": parts})
    assert seal(f"s3://{moto.name}/top/", "r").files == 2
    for result in (audit("r", "data"), audit("r", download=True)):
        assert (result.verdict, result.findings) == ("proven", ())


def test_keys_that_are_not_paths_are_not_sealed_in_silence(bucket):
    bucket.put_object(Bucket=bucket.name, Key="d//x", Body=b"data")
    assert not seal(f"s3://{bucket.name}", "r2").complete
    result = audit("r", download=True)
    assert (result.verdict, kinds(result)) == ("proven", {"extra"})


def test_an_archived_object_cannot_be_checked(bucket, behind):
    bucket.put_object(Bucket=bucket.name, Key="a", Body=noise(40_000, "a"), StorageClass="GLACIER")
    asked = Counter()
    behind(lambda request, forward: asked.update([request.command]) or forward())
    run = habeas("audit", "r", "--download").expect(4, "archived")
    assert run.found == [("unproven", "a")] and run.summary["bytes_proven"] == 9000
    habeas("repair", "r", "--from", "data").expect(4, "archived")
    assert asked["GET"] < 20 and not asked["PUT"]
    rooted = f"habeas serve --stdio --root s3://{bucket.name} #"
    habeas("audit", "r", "host:.", "--remote-command", rooted).expect(4, "archived")
    habeas("get", "r", "back").expect(4, "archived")
    assert os.listdir("back") == ["b"]
    bucket.put_object(Bucket=bucket.name, Key="b", Body=bytes(9000))
    assert audit("r", download=True).verdict == "failed"


@pytest.mark.parametrize("only_reads", [True, False])
@pytest.mark.parametrize(
    ("status", "code"), [(403, "AccessDenied"), (400, "ExpiredToken"), (404, "NotS3")]
)
def test_a_refusal_is_not_damage(bucket, behind, status, code, only_reads):
    def refuse(request, forward):
        return error(status, code, f"{KEY} {SECRET}")

    behind(on_reads(refuse) if only_reads else refuse)
    result = audit("r", download=True)
    assert result.verdict == "unchecked" and kinds(result) <= {"unproven", "unreachable"}
    assert KEY not in repr(result) and SECRET not in repr(result)


@pytest.fixture
def pauses(monkeypatch):
    """Those between attempts, which take no time."""
    monkeypatch.setattr(retrying, "time", SimpleNamespace(sleep=(made := []).append))
    return made


def failing(times, reply):
    """For the reads of one object."""
    left = iter(range(times))

    def fail(request, forward):
        return reply if request.path.endswith("/a") and next(left, None) is not None else forward()

    return on_reads(fail)


@pytest.mark.parametrize(
    ("status", "code"), [(503, "SlowDown"), (429, "TooManyRequests"), (429, ""), (500, "Internal")]
)
def test_a_busy_store_is_waited_for(bucket, behind, pauses, status, code):
    behind(failing(6, error(status, code)))
    assert audit("r", download=True).verdict == "proven"
    assert len(pauses) == 6 and sum(pauses) > 10


def test_the_wait_for_a_busy_store_is_bounded(bucket, behind, pauses):
    reply = error(503, "SlowDown")
    reply.headers["retry-after"] = "7"
    behind(failing(999, reply))
    result = audit("r", download=True, timeout=40)
    assert (result.verdict, kinds(result)) == ("unchecked", {"unreachable"})
    assert pauses == [7, 7]


@pytest.mark.parametrize(
    ("most", "failures", "verdict"),
    [(1, 1, "unchecked"), (20, 19, "proven"), (20, 20, "unchecked")],
)
def test_aws_max_attempts(bucket, behind, pauses, monkeypatch, most, failures, verdict):
    behind(failing(failures, error(503, "SlowDown")))
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", str(most))
    assert audit("r", download=True).verdict == verdict
    assert len(pauses) == most - 1


def test_wrong_credentials_and_no_server(s3, monkeypatch):
    make_tree("data", {"a": 10})
    habeas("put", "data", "r", s3.url).expect(0)
    assert KEY.encode() not in Path("r").read_bytes()
    run = habeas("audit", "r", "--download", env={"AWS_SECRET_ACCESS_KEY": "hunter2"}).expect(4)
    assert run.kinds == {"unreachable"} and "hunter2" not in run.out + run.err
    habeas("put", "data", "r2", "s3://no-such-bucket/x").expect(4, "does not exist")
    use_s3(monkeypatch, free_port())
    habeas("audit", "r", "--download").expect(4, "AWS_ENDPOINT_URL")


def test_a_profile_is_used(s3, monkeypatch):
    make_tree(s3.folder, {"a": 10})
    lines = [f"aws_access_key_id={KEY}", f"aws_secret_access_key={SECRET}"]
    lines += [f"endpoint_url={os.environ['AWS_ENDPOINT_URL']}"]
    Path("config").write_text("\n".join(["[profile mine]", *lines]))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    habeas("seal", s3.url, "r").expect(4, "no credentials")
    habeas("seal", s3.url, "r", env={"AWS_CONFIG_FILE": "config", "AWS_PROFILE": "mine"}).expect(0)


def test_a_server_that_ignores_ranges(bucket, behind):
    behind(lambda request, forward: forward(without="Range"))
    assert audit("r", download=True).verdict == "proven"  # each file is read from its start
    result = audit("r", sample="50%")
    assert (result.verdict, kinds(result)) == ("unchecked", {"unreachable"})


def test_short_answers_are_completed(bucket, behind):
    def shorten(request, forward):
        reply = forward()
        span, size = reply.headers["content-range"].removeprefix("bytes ").split("/")
        first, body = int(span.partition("-")[0]), reply.body[:5000]
        reply.headers["content-range"] = f"bytes {first}-{first + len(body) - 1}/{size}"
        return Reply(206, reply.headers | {"content-length": len(body)}, body)

    behind(on_reads(shorten))
    result = audit("r", download=True)
    assert (result.verdict, result.findings, result.bytes_received) == ("proven", (), 49_000)


@pytest.mark.parametrize("way", ["hangs up", "re-encodes"])
def test_a_body_that_is_not_the_object_is_not_damage(bucket, behind, way):
    def spoil(request, forward):
        reply = forward()
        if way == "hangs up":
            return Reply(reply.status, reply.headers, b"")
        return Reply(200, {"content-length": 100}, reply.body[:100])

    behind(on_reads(spoil))
    result = audit("r", download=True)
    assert (result.verdict, kinds(result)) == ("unchecked", {"unreachable"})


def test_a_read_that_is_wrong_once_is_transient(bucket, behind):
    def flip_first(request, forward):
        reply = forward()
        if len(reply.body) == 40_000:
            reply.body = reply.body[:5000] + bytes([reply.body[5000] ^ 1]) + reply.body[5001:]
        return reply

    behind(on_reads(flip_first))
    result = audit("r", download=True)
    assert [(f.kind, f.path, f.ranges) for f in result.findings] == [
        ("transient", b"a", ((4096, 8192),))
    ]
    assert (result.verdict, result.bytes_received) == ("proven", 49_000 + 4096)
