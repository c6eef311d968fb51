"""The arithmetic of public receipts, against its definitions and OpenSSL's points."""

import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HERE

from habeas.field import _native
from habeas.schemes import group, public
from habeas.schemes.public import ORDER, SCALAR, WEIGHED, WEIGHT

CASES = json.loads((HERE.parent / "public_vectors.json").read_text())["cases"]


def joined(parts):
    return bytes.fromhex("".join(parts))


@pytest.mark.parametrize("case", CASES)
def test_the_known_answers(case):
    size, data, weights = case["block_size"], joined(case["data"]), joined(case["weights"])
    blocks = [data[at : at + size] for at in range(0, len(data), size)]
    scalars = public.scalars_from(joined(case["seed"]), size)
    generators = b"".join(map(group.times_base, public.numbers(scalars, SCALAR)))
    points = b"".join(group.times_base(public.logarithm(scalars, block)) for block in blocks)
    sums = public.weighed(weights, blocks, size)
    assert [generators, points, sums, public.digests(size, data)] == [
        joined(case[name]) for name in ("generators", "points", "sums", "digests")
    ]
    claimed = group.weighted_sum(public.numbers(sums, WEIGHED), group.decoded(generators))
    expected = group.weighted_sum(public.numbers(weights, WEIGHT), group.decoded(points))
    assert group.encoded(claimed) == group.encoded(expected) == joined(case["both_sides"])


@given(
    st.sampled_from([64, 496, 512, 4096]),
    st.lists(st.integers(1, 5000), min_size=1, max_size=5),
    st.booleans(),
    st.randoms(use_true_random=True),
)
def test_the_c_code_agrees_with_the_definitions(size, lengths, largest, rng):
    make = (lambda count: b"\xff" * count) if largest else rng.randbytes
    files = [make(length) for length in lengths]
    blocks = [file[at : at + size] for file in files for at in range(0, len(file), size)]
    weights, scalars = make(WEIGHT * len(blocks)), make(SCALAR * public.cells_in(size))
    sums = bytearray(public.cells_in(size) * WEIGHED)
    _native.add_weighed(sums, b"".join(files), lengths, weights, size)
    assert sums == public.weighed(weights, blocks, size)
    assert public.fast_logarithm(scalars, blocks[0]) == public.logarithm(scalars, blocks[0])


@pytest.mark.parametrize("count", [0, 1, 400, 401, 700])
def test_a_weighted_sum_with_points_that_repeat_cancel_or_are_neutral(count):
    rng = random.Random(count)
    logarithms = [rng.choice([0, 1, ORDER - 1, rng.randrange(ORDER)]) for _ in range(count)]
    points = group.decoded(b"".join(map(group.times_base, logarithms)))
    for choices in ([0], [1], [0, 1, ORDER, 2**384 - 1, *(rng.getrandbits(112) for _ in points)]):
        scalars = [rng.choice(choices) for _ in points]
        total = sum(a * b for a, b in zip(scalars, logarithms, strict=True)) % ORDER
        assert group.encoded(group.weighted_sum(scalars, points)) == group.times_base(total)


@pytest.mark.parametrize("point", [b"\2" + (5).to_bytes(32), b"\2" + b"\xff" * 32, b"\4" * 33])
def test_what_is_not_on_the_curve_is_refused(point):
    with pytest.raises(ValueError):
        group.decoded(point)
