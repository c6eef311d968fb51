"""Benchmarks. They start the same servers as the tests do."""

import os
import sys
from pathlib import Path

TESTS = Path(__file__).parent.parent / "tests"
sys.path.append(str(TESTS))
os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
os.environ["HABEAS_SSH"] = str(TESTS / "support/local-ssh")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
