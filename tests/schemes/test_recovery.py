"""The code of recovery data, on its own."""

import random
from collections import Counter
from itertools import accumulate, combinations

import pytest

from habeas import field
from habeas.field import _native, kernels, reference
from habeas.receipts.recovery_file import Placed
from habeas.schemes import recovery

GIB, BLOCK = 2**30, 2**18


def stripe(rng, width, rows):
    """Cells with their bytes."""
    cells = []
    for row in range(rows):
        at = 0
        while at < width and rng.random() < 0.9:
            length = rng.choice([width - at, rng.randint(1, width - at)])
            cells.append((Placed(b"", row, at, length), rng.randbytes(length)))
            at += -(-length // 16) * 16
    return cells


def sums_of(cells, numbers, width):
    sums, rows = (
        bytearray(len(numbers) * width),
        1 + max((cell.row for cell, _ in cells), default=0),
    )
    places = [(cell.length, cell.row, cell.at) for cell, _ in cells]
    factors = b"".join(recovery.factors(row, numbers) for row in range(rows))
    _native.mix(sums, b"".join(data for _, data in cells), places, factors, len(numbers))
    return {number: bytes(sums[i * width : (i + 1) * width]) for i, number in enumerate(numbers)}


@pytest.mark.parametrize("kernel", _native.kernels())
def test_sums_are_as_the_definition_has_them(kernel):
    assert _native.select(kernel)
    rng = random.Random(1)
    for rows in (1, 2, 15, 16, 17, 35):
        cells, numbers = stripe(rng, 112, rows), (0, 3, 15)
        found = sums_of(cells, numbers, 112)
        for number in numbers:
            factors = [recovery.factors(cell.row, (number,)) for cell, _ in cells]
            shifted = [bytes(cell.at) + data for cell, data in cells]
            assert found[number] == reference.combine(factors, shifted).ljust(112, b"\0")
    _native.select(kernels.ready())


def test_the_factors_are_those_of_the_format():
    product = reference.multiply(recovery.factors(2, (5,)), (3 * 256 + 5).to_bytes(16))
    assert product == field.ONE


@pytest.mark.parametrize("block_size", [64, 80, 320])
def test_the_tags_pass_right_sums_and_no_others(block_size):
    rng, width = random.Random(block_size), 320
    secret, cells = rng.randbytes(16), stripe(rng, width, 9)
    checker = recovery.SumChecker(secret, block_size, width)
    weights = [
        (c.row, checker.weight(field.tags(secret, block_size, data), c.at)) for c, data in cells
    ]
    sums = sums_of(cells, (0, 1, 2), width)
    assert checker.residues(sums, weights) == [field.ZERO] * 3
    for at in range(width):
        wrong = sums | {1: sums[1][:at] + bytes([sums[1][at] ^ 1]) + sums[1][at + 1 :]}
        assert [any(residue) for residue in checker.residues(wrong, weights)] == [
            False,
            True,
            False,
        ]


def test_any_sums_give_back_as_many_cells_in_each_column():
    rng, solved = random.Random(2), Counter()
    for numbers in [*combinations(range(5), 3)] * 5:
        lost = [cell for cell in stripe(rng, 160, 9) if rng.random() < 0.35]
        slots = [cell for cell, _ in lost]
        for (cell, data), found in zip(
            lost, recovery.solve(slots, sums_of(lost, numbers, 160)), strict=True
        ):
            depths = (
                sum(other.at <= at < other.at + other.length for other in slots)
                for at in range(cell.at, cell.at + cell.length, 16)
            )
            assert found == (data if max(depths) <= 3 else None)
            solved[found is None] += 1
    assert min(solved.values()) > 20


def places_of(shape, lengths, known=()):
    """The first cells have the places that are `known`."""
    cells = [(length, stripe, at) for length, (stripe, _, at) in zip(lengths, known, strict=False)]
    cells += [(length, None, 0) for length in lengths[len(known) :]]
    rows = [1 + max((r for s, r, _ in known if s == n), default=-1) for n in range(shape.stripes)]
    return [*known, *filter(None, recovery.laid_out(shape, cells, rows, 0))]


def longest_loss(shape, lengths, places):
    stripes = [[] for _ in range(shape.stripes)]
    for end, length, (stripe, _, at) in zip(accumulate(lengths), lengths, places, strict=True):
        stripes[stripe].append((end - length, length, at))
    return min(recovery.longest_loss(cells, shape.width, shape.sums) for cells in stripes)


def lengths_of(files):
    rng, size = random.Random(files), 8 * GIB // files
    sizes = [rng.randint(1024, 2 * size - 1024) for _ in range(files)] if files > 1 else [size]
    return [min(size - at, BLOCK) for size in sizes for at in range(0, size, BLOCK)]


@pytest.mark.slow
@pytest.mark.parametrize("files", [1, 500, pytest.param(200_000, marks=pytest.mark.slow)])
def test_what_one_percent_of_8_gib_bears(files):
    lengths = lengths_of(files)
    size = sum(lengths)
    shape = recovery.shape_for(size // 100, BLOCK, size, files)
    places = places_of(shape, lengths)
    assert shape.size <= size / 100
    assert longest_loss(shape, lengths, places) >= size / 125

    rng, failures = random.Random(0), 0
    for _ in range(5000):
        lost = Counter(places[index][0] for index in rng.sample(range(len(places)), 50))
        failures += max(lost.values()) > shape.sums
    assert failures <= 5


def test_the_longest_loss_is_exact():
    rng = random.Random(3)
    for _ in range(15):
        shape = recovery.Shape(rng.randint(1, 2), rng.randint(1, 4), 64)
        lengths = [rng.choice([64, rng.randint(1, 64), rng.randint(1, 16)]) for _ in range(30)]
        cells = list(zip(lengths, places_of(shape, lengths), strict=True))
        if rng.random() < 0.5:
            rng.shuffle(cells)  # as by renames
        owners = [index for index, (length, _) in enumerate(cells) for _ in range(length)]

        def bears(size, cells=cells, owners=owners, shape=shape):
            for first, last in set(zip(owners, owners[size - 1 :], strict=False)):
                lost = [[] for _ in range(shape.stripes)]
                for length, (stripe, row, at) in cells[first : last + 1]:
                    lost[stripe].append(Placed(b"", row, at, length))
                if any(need > shape.sums for own in lost for need in recovery.needs(own)):
                    return False
            return True

        longest = longest_loss(shape, *zip(*cells, strict=True))
        assert bears(longest) and not bears(longest + 1)


def test_cells_added_one_by_one_lie_as_if_they_had_come_at_once():
    rng, shape = random.Random(4), recovery.Shape(3, 8, 320)
    lengths = [rng.choice([320, rng.randint(1, 320), rng.randint(1, 40)]) for _ in range(80)]
    places = []
    for count in range(len(lengths)):
        places = places_of(shape, lengths[: count + 1], places)
    at_once = places_of(shape, lengths)
    assert [place[::2] for place in places] == [place[::2] for place in at_once]
    for own in (places, at_once):  # a table has its cells in order, and apart
        ends = {}
        for length, (stripe, row, at) in zip(lengths, own, strict=True):
            assert (row, at) >= ends.get(stripe, (0, 0)) and at + length <= shape.width
            ends[stripe] = (row, at + length)
