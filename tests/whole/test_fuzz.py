import random

import pytest
from support import fuzz


def changed(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(min(len(data), rng.choice([60, 300, len(data)])))
        if rng.random() < 0.9:  # keeping the length keeps the frames
            data[at] = rng.choice(
                [0, 1, 0x2E, 0x2F, 0x7F, 0xC0, 0xFF, data[at] ^ 1, rng.randrange(256)]
            )
        else:
            data[at : at + rng.randrange(4)] = rng.randbytes(rng.randrange(1, 4))
    return bytes(data)


@pytest.mark.parametrize(
    "target",
    ["owner", "host", "receipt", "manifest", pytest.param("catalogue", marks=pytest.mark.slow)],
)
def test_seeded_changes_break_no_reader(target):
    fuzz.prepare()
    rng, seeds = random.Random(6), fuzz.seeds(target)
    for data in [*seeds, *(changed(rng, rng.choice(seeds)) for _ in range(300))]:
        getattr(fuzz, target)(data)
