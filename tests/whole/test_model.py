import pytest
from support import LONG
from support.model import run_trees

TREES, SHARES = (10_000, 50) if LONG else (48, 4)


@pytest.mark.parametrize("share", range(SHARES))
def test_no_false_pass_and_no_false_accusation(share):
    run_trees(range(share, TREES, SHARES))
