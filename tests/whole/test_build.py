"""What a build ships."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from support import CHECKOUT

pytestmark = pytest.mark.slow


def test_the_provers_of_an_earlier_build_are_not_shipped():
    junk = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    shutil.copytree(CHECKOUT, "project", ignore=junk)

    def shipped(choice):
        command = [sys.executable, "-m", "pip", "wheel", "--no-deps", "-w", choice, "./project"]
        subprocess.run(command, env=os.environ | {"HABEAS_PROVERS": choice}, check=True)
        (wheel,) = Path(choice).glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            return [name for name in archive.namelist() if "/provers/" in name]

    assert len(shipped("own")) == 1
    assert shipped("none") == []
