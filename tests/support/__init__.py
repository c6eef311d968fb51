import os
import shutil
import socket
from pathlib import Path

import pytest

HERE = Path(__file__).parent
CHECKOUT = HERE.parent.parent
LONG = bool(os.environ.get("HABEAS_TESTS_LONG"))  # `make long`


def need(program):
    unpacked = f"{CHECKOUT}/.servers/usr/sbin:{CHECKOUT}/.servers/usr/bin"  # by .ci/run
    found = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:{unpacked}")
    return found or pytest.skip(f"{program} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
