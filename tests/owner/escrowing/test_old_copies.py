"""Several copies of one receipt: old ones, trial restores, and the first put on a new machine."""

import os
import shutil
from pathlib import Path

import pytest
from support.escrows import change, fetch, states
from support.files import edit, make_tree, snapshot
from support.run import habeas

import habeas as api

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::habeas.NotEscrowed")]


@pytest.mark.parametrize("command", ["repair", "escrow"])
def test_a_trial_restore_does_not_take_the_escrow_over(with_changes, command):
    fetch("drill", "copy").expect(0)
    habeas(command, "drill").expect(0)
    assert not habeas("audit", "r").expect(0).findings
    change()
    assert states() == ["current", "current"] and not api.audit("r").alerts
