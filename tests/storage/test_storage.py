"""One suite that every storage passes."""

from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.file_servers import FILE_SERVERS
from support.files import make_tree, noise

from habeas import field
from habeas.entries import KEPT, draft_of
from habeas.field import reference
from habeas.storage.base import Aside, Item, Meter, Part, Twin
from habeas.storage.failures import ABSENT, CHANGED, RESIZED
from habeas.storage.walk import Walker
from habeas.storage.workers import slices
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

FILES = {"a": 200, "a.b": 0, "a0/x": 64, "b/c/d": 65, "b/c.d": 1, "b0": 130}
PATHS = [b"a", b"a.b", b"a0/", b"a0/x", b"b/", b"b/c.d", b"b/c/", b"b/c/d", b"b0"]
POINT = noise(16)

_STORES = ["s3", "sftp", "other_fsspec"]
_SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("cluster", *FILE_SERVERS)]


@pytest.fixture(params=["local", "ssh", "sent", "https", *_STORES, *_SLOW])
def site(request):
    """The way to a location, its name, and the folder in which it really lies."""
    make_tree("data", FILES)
    reach, location, folder = Reach(), "data", Path("data")
    match request.param:
        case "ssh":
            location = "host:data"
        case "sent":
            reach, location = Reach(prover="sent"), "host:data"
        case "https":
            location = request.getfixturevalue("https") + "/data"
        case "cluster":
            reach = Reach(cluster=request.getfixturevalue("cluster").address)
        case name if name != "local":
            place = request.getfixturevalue(request.param)
            place.fill("data")
            location, folder = place.url, place.folder
    return reach, location, folder


@pytest.fixture
def storage(site):
    reach, location, _ = site
    opened = reach.open(parse(location), b"", write=True)
    yield opened
    opened.close()


def test_any_range_is_walked_in_byte_order(storage):
    walker, edges = Walker(storage), [b"", *PATHS, b"a\0", b"b/c", b"b/c/e", b"z"]
    for start in edges:
        for end in [*edges, None]:
            expected = [path for path in PATHS if start <= path and (end is None or path < end)]
            assert [path for path, _ in walker.between(start, end)] == expected


def test_describe(storage):
    file, folder, absent = storage.describe([b"b/c/d", b"b/c/", b"b/none"])
    assert (file.is_file, file.size, folder.is_folder) == (True, 65, True)
    assert absent in ABSENT


def test_tags_and_proofs_leave_out_what_is_not_as_described(storage):
    extents = [(b"a", 200, 64, 136, 0), (b"b0", 131, 0, 131, 0), (b"no", 1, 0, 1, 0)]
    extents += [(b"a.b", 0, 0, 0, 0), (b"b/c/d", 65, 0, 65, 0)]
    data = noise(200, "a")[64:].ljust(7 * 64, b"\0") + noise(65, "b/c/d")
    tags = storage.tags(extents, 64, Meter(), POINT)
    proof = storage.proof(extents, 64, Meter(), POINT, 5)

    assert tags.value == reference.tags(POINT, 64, data)
    blocks = [data[at : at + 64] for at in range(0, len(data), 64)]
    assert proof.value == reference.combine([field.power(POINT, i) for i in range(6, 15)], blocks)
    read = storage.read(extents, 64, Meter())
    assert read.value == noise(200, "a")[64:] + bytes(132) + noise(65, "b/c/d")
    for reading in (tags, proof, read):
        assert reading.gaps == bytes([0, 0, 0, 1, 1, 1, 1, 0, 0])
        resized, absent = reading.failures
        assert resized == (1, RESIZED, 130) and absent[0] == 2 and absent[1] in ABSENT


def test_a_file_that_changes_after_it_was_described_is_not_read(storage):
    (entry,) = storage.describe([b"b0"], settle=True)
    extents = [(b"b0", 130, 0, 130, entry.stamp)]
    assert storage.tags(extents, 64, Meter(), POINT).failures == []
    storage.write([Part(b"b0", 0, b"new", 130, 0o644, 0)])
    storage.sync()
    assert [fail[:2] for fail in storage.tags(extents, 64, Meter(), POINT).failures] == [
        (0, CHANGED)
    ]


def content(storage, path):
    (entry,) = storage.describe([path])
    return bytes(storage.read([(path, entry.size, 0, entry.size, 0)], 64, Meter()).value)


def test_a_draft_takes_parts_in_any_order_and_appears_whole(storage):
    draft, other = draft_of(b"b/new", b"test"), draft_of(b"a", b"test")
    storage.write([Part(draft, 6, b"two", 10, 0o444, 10**9), Part(other, 0, b"x", 1, 0o644, 0)])
    storage.write([Part(draft, 0, b"one", 10, 0o444, 10**9)])
    storage.sync()
    assert storage.describe([b"b/new"])[0] in ABSENT
    for _ in range(2):
        assert storage.publish([Item(b"b/new", draft), Item(b"a", other)]) == [1]
    assert content(storage, b"b/new") == b"one\0\0\0two\0"
    assert content(storage, b"a") == noise(200, "a")
    assert storage.publish([Item(b"a", other, replace=True)]) == []
    assert content(storage, b"a") == b"x"


def test_a_file_is_patched_in_place_and_a_draft_removed(storage):
    draft = draft_of(b"b0", b"test")
    storage.write([Part(b"b0", 64, b"patch", 130, 0o644, 0), Part(draft, 0, b"x", 1, 0o644, 0)])
    storage.remove([draft, draft_of(b"none/x", b"test")])
    storage.sync()
    assert content(storage, b"b0") == noise(130, "b0")[:64] + b"patch" + noise(130, "b0")[69:]
    assert [path for path, _ in Walker(storage).between()] == PATHS


RUN = KEPT + b"1/"


def make_folders(storage, *folders):
    if not storage.files_only:
        assert storage.publish([Item(folder, mode=0o700) for folder in folders]) == []


def test_a_file_that_was_set_aside_is_used_and_dropped_like_any_other(storage, site):
    assert "aside" in storage.offers
    moved, linked, folders = RUN + b"b/c.d", RUN + b"a", [KEPT, RUN, RUN + b"b/"]
    make_folders(storage, *folders)
    assert storage.set_aside([Aside(b"a", linked, True), Aside(b"b/c.d", moved, False)]) == []
    assert storage.describe([b"b/c.d"])[0] in ABSENT
    draft = draft_of(b"a", b"test")
    storage.write([Part(draft, 0, b"new", 3, 0o644, 0)])
    assert storage.publish([Item(b"a", draft, replace=True)]) == []
    storage.sync()
    assert [content(storage, path) for path in (b"a", linked, moved)] == [
        b"new",
        noise(200, "a"),
        noise(1, "b/c.d"),
    ]
    proof = storage.proof([(linked, 200, 0, 200, 0)], 256, Meter(), field.ONE, 0)
    assert proof.value.rstrip(b"\0") == noise(200, "a")
    if not storage.clone([Twin(linked, 200, draft, True)], Meter()):  # not all stores can
        assert content(storage, draft) == noise(200, "a")
        storage.remove([draft])
    assert KEPT in storage.list_folder(b"").paths
    walked = [path for path, _ in Walker(storage, notes=False).between()]
    assert walked == [path for path in PATHS if path != b"b/c.d"]

    storage.delete([(folder, 0) for folder in reversed(folders)])  # none is empty
    kept = [(entry.path, entry.stamp) for entry in storage.describe([moved, linked])]
    assert storage.delete(kept + [(folder, 0) for folder in reversed(folders)]) == []
    assert not (site[2] / ".habeas-kept").exists()


def test_what_cannot_be_set_aside_stays_as_it_was(storage):
    make_folders(storage, KEPT, RUN)
    items = [
        Aside(b"a", RUN + b"taken", False),
        Aside(b"b0", RUN + b"taken", False),
        Aside(b"b0", RUN + b"taken", True),
        Aside(b"b0", RUN + b"taken/below", False),
        Aside(b"b0", RUN, False),
        Aside(b"b", RUN + b"folder", False),
        Aside(b"b/", RUN + b"folder", True),
        Aside(b"none", RUN + b"none", False),
        Aside(b"a", RUN + b"again", False),
    ]
    if storage.files_only:
        del items[3]  # in a bucket, that name is free
    assert storage.set_aside(items) == list(range(1, len(items)))
    assert content(storage, RUN + b"taken") == noise(200, "a")
    assert content(storage, b"b0") == noise(130, "b0")
    walked = [path for path, _ in Walker(storage).between()]
    assert walked == [KEPT, RUN, RUN + b"taken", *PATHS[1:]]


@pytest.mark.parametrize("link", [False, True])
def test_a_single_file_is_kept_beside_itself(site, link):
    reach, location, folder = site
    single, kept = parse(f"{location}/a"), b".habeas-kept-1.part"
    with closing(reach.open(single, b"f", write=True)) as storage:
        assert storage.set_aside([Aside(b"f", KEPT + b"f", link), Aside(b"f", kept, link)]) == [0]
        storage.sync()
        stays = (folder / "a").exists()
        assert storage.list_folder(b"").paths == [b"f"] * stays and stays <= link
    with closing(reach.open(single, b"f", write=True)) as storage:
        assert content(storage, kept) == noise(200, "a")
        storage.remove([kept])
    assert not list(folder.glob(".habeas-*"))


@given(st.lists(st.integers(0, 2000), max_size=20), st.integers(1, 700))
def test_slices_cover_each_byte_once_and_cut_between_blocks(sizes, most):
    extents = [(b"%d" % i, size, 0, size, 0) for i, size in enumerate(sizes)]
    parts = [part for portion in slices(extents, 64, most) for part in portion]
    assert [path for path, size, offset, length, _ in parts if offset + length == size] == [
        extent[0] for extent in extents
    ]
    assert sum(part[3] for part in parts) == sum(sizes)
    assert all(part[2] % 64 == 0 for part in parts)
