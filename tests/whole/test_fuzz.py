import random

import pytest
from support import fuzz


@pytest.mark.parametrize(
    "target",
    [
        "owner",
        "host",
        "receipt",
        "manifest",
        "rsync",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("catalogue", "recovery", "public", "tap")
        ),
    ],
)
def test_seeded_changes_break_no_reader(target):
    fuzz.prepare()
    rng, seeds = random.Random(6), fuzz.seeds(target)
    for data in [*seeds, *(fuzz.changed(rng, rng.choice(seeds)) for _ in range(300))]:
        getattr(fuzz, target)(data)
