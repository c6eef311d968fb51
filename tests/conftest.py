import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from support import HERE, need
from support.files import TREE, make_tree
from support.forked import fork_server
from support.sshd import running_sshd

from habeas import seal
from habeas.field import kernels

pytest_plugins = [
    "support.stores",
    "support.file_servers",
    "support.servers",
    "support.disks",
    "support.provers",
    "support.guides",
    "support.escrows",
]

# A background job and nohup ignore these signals, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)

# Else each command would compile anew all that has no bytecode yet.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    """Tests work in memory if there is room: on a disk, each sync waits for all workers' files."""
    if "TMPDIR" not in os.environ and os.access("/dev/shm", os.W_OK):
        memory = os.statvfs("/dev/shm")
        if memory.f_bavail * memory.f_frsize > 4 * 2**30 and not memory.f_flag & os.ST_NOEXEC:
            os.environ["TMPDIR"] = tempfile.tempdir = "/dev/shm"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and (os.environ.get("HABEAS_TESTS_NO_SKIP") or os.environ.get("CI")):
        report.outcome = "failed"
        report.longrepr = f"a skipped test is a failure here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def _forked_hosts():
    need("cc")
    return fork_server("")


@pytest.fixture(scope="session")
def _cache(tmp_path_factory):
    return str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def _scratch(tmp_path, tmp_path_factory, monkeypatch, _forked_hosts, _cache):
    """Each test runs in its own folder, and `host:path` reaches a server process in it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("HABEAS_SSH", str(HERE / "local-ssh"))
    monkeypatch.setenv("FORKED_HOSTS", _forked_hosts)
    monkeypatch.setenv("XDG_CACHE_HOME", _cache)  # for a prover that is sent to such a host
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
    kernels.ready()


@pytest.fixture
def on_disk(_scratch):
    """Moves the test to a real disk, since memory has no cache to bypass. It must come first."""
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, chdir(folder):
        yield


@pytest.fixture
def sealed():
    """The tree `data`, its copy `copy`, and the receipt `r` with 4 KiB blocks."""
    make_tree("data", TREE)
    assert seal("data", "r", block_size=4096, at="host:copy")
    shutil.copytree("data", "copy", symlinks=True)


@pytest.fixture(params=["copy", "host:copy"])
def location(request):
    return request.param


@pytest.fixture(scope="session")
def sshd(tmp_path_factory):
    with running_sshd(tmp_path_factory.mktemp("sshd")) as server:
        yield server


@pytest.fixture(scope="session")
def bad_disk(tmp_path_factory):
    """Makes the environment for a process whose disk has a fault from support/bad_disk.c."""
    if sys.platform != "linux":
        pytest.skip("needs LD_PRELOAD")
    library = tmp_path_factory.mktemp("disk") / "bad_disk.so"
    command = [need("cc"), "-shared", "-fPIC", "-o", library, HERE / "bad_disk.c", "-ldl"]
    subprocess.run(command, check=True)
    return lambda fault, name, at=0: {
        "LD_PRELOAD": str(library),
        "FORKED_HOSTS": "",  # which would not load it
        "DISK_FAULT": fault,
        "DISK_FILE": name,
        "DISK_AT": str(at),
    }
