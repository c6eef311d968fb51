import subprocess
import sys

import pytest
from support import HERE, LONG
from support.model import run_trees

pytestmark = pytest.mark.slow

TREES, SHARES = (10_000, 50) if LONG else (48, 4)


@pytest.mark.parametrize("share", range(SHARES))
def test_no_false_pass_and_no_false_accusation(share):
    run_trees(range(share, TREES, SHARES))


@pytest.mark.parametrize("seed", range(200 if LONG else 4))
def test_a_life_of_100_steps_loses_nothing_and_passes_nothing_false(seed):
    command = [sys.executable, HERE / "life.py", "100", str(seed)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
