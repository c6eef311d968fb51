import random

import pytest

from habeas.field import _native, kernels
from habeas.schemes import block_sums
from habeas.schemes.block_sums import BLOCK
from habeas.schemes.fingerprints import ReedSolomon


@pytest.fixture(params=_native.kernels())
def kernel(request):
    assert _native.select(request.param)
    yield
    _native.select(kernels.ready())


def test_the_lanes_agree_with_hashlib_at_every_edge_of_a_chunk(kernel):
    rng = random.Random(0)
    for length in [*range(200), BLOCK - 1, BLOCK + 1]:
        secrets = [rng.randbytes(16) for _ in range(rng.choice([1, 16, 19]) if length < 200 else 1)]
        data, strong = rng.randbytes(length), rng.randrange(2, 13)
        expected = b"".join(block_sums.reference(secret, data, strong) for secret in secrets)
        assert _native.block_sums(b"".join(secrets), data, strong) == expected


@pytest.mark.parametrize(
    ("size", "strong"), [(1, 2), (2**28 - 1, 2), (2**28, 3), (2**30, 3), (2**32, 4), (2**40, 6)]
)
def test_the_length_of_a_strong_sum(size, strong):
    assert block_sums.strong_size(size) == strong


@pytest.mark.parametrize("count", [3, 4, 7, 81])
def test_many_points_give_what_each_gives_alone(kernel, count):
    rng = random.Random(count)
    points, fold = [rng.randbytes(16) for _ in range(count)], _native.FOLD_BYTES
    segments = [rng.randbytes(size) for size in (0, 17, fold, 2 * fold + 33)]
    expected = [b"".join(_native.horner(point, data) for point in points) for data in segments]
    assert ReedSolomon(points).values(segments) == expected
