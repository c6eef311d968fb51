"""One suite that every storage passes."""

import os

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.files import make_tree, noise

from habeas import field
from habeas.field import reference
from habeas.storage.base import ABSENT, RESIZED, Meter
from habeas.storage.local import LocalStorage
from habeas.storage.walk import Walker
from habeas.storage.workers import slices

FILES = {"a": 200, "a.b": 0, "a0/x": 64, "b/c/d": 65, "b/c.d": 1, "b0": 130}
PATHS = [b"a", b"a.b", b"a0/", b"a0/x", b"b/", b"b/c.d", b"b/c/", b"b/c/d", b"b0"]
POINT = noise(16)


@pytest.fixture(params=["local"])
def storage(request):
    make_tree("data", FILES)
    opened = LocalStorage(os.path.realpath(b"data"))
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
    for reading in (tags, proof):
        assert reading.gaps == bytes([0, 0, 0, 1, 1, 1, 1, 0, 0])
        resized, absent = reading.failures
        assert resized == (1, RESIZED, 130) and absent[0] == 2 and absent[1] in ABSENT


@given(st.lists(st.integers(0, 2000), max_size=20), st.integers(1, 700))
def test_slices_cover_each_byte_once_and_cut_between_blocks(sizes, most):
    extents = [(b"%d" % i, size, 0, size, 0) for i, size in enumerate(sizes)]
    parts = [part for portion in slices(extents, 64, most) for part in portion]
    assert [path for path, size, offset, length, _ in parts if offset + length == size] == [
        extent[0] for extent in extents
    ]
    assert sum(part[3] for part in parts) == sum(sizes)
    assert all(part[2] % 64 == 0 for part in parts)
