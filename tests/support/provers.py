"""Both provers, as commands."""

import platform
import subprocess

import pytest

import habeas
from support import CHECKOUT, need
from support.run import COMMAND

OWN = f"linux-{platform.machine()}"
SOURCES = sorted([*CHECKOUT.glob("native/*.c"), *CHECKOUT.glob("native/prover/*.c")])


@pytest.fixture(scope="session")
def static_prover(tmp_path_factory):
    path = tmp_path_factory.mktemp("prover") / "prover"
    habeas.prover(OWN, path)
    return str(path)


@pytest.fixture(scope="session")
def sanitized_prover(tmp_path_factory):
    """It ends at the first fault, and fails if it leaks."""
    path = tmp_path_factory.mktemp("prover") / "sanitized"
    flags = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    command = [need("gcc"), *flags, "-Wall", "-Wextra", "-Werror", *SOURCES, "-o", path]
    subprocess.run(command, check=True)
    return str(path)


@pytest.fixture(params=["python", "static", pytest.param("sanitized", marks=pytest.mark.slow)])
def program(request):
    if request.param == "python":
        return COMMAND[0]
    return request.getfixturevalue(f"{request.param}_prover")
