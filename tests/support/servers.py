"""An HTTPS prover with a test certificate, and a Dask cluster, on loopback."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pytest

from support import free_port, need
from support.run import COMMAND, wait_for
from support.stores import running

TOKEN = "test-token-that-must-not-be-shown"


def make_certificate(folder):
    command = [need("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", "-days", "2"]
    command += ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    command += ["-keyout", folder / "key.pem", "-out", folder / "cert.pem"]
    subprocess.run(command, check=True, capture_output=True)


@contextmanager
def running_prover(folder, *options, env=None):
    """`folder` holds the certificate. Gives the server's URL."""
    port = free_port()
    command = [*COMMAND, "serve", "--listen", str(port), *options]
    command += ["--tls-cert", folder / "cert.pem", "--tls-key", folder / "key.pem"]
    log = folder / f"{port}.log"
    with running(command, port, log, {"HABEAS_TOKEN": TOKEN} | (env or {})):
        yield f"https://127.0.0.1:{port}"
    assert TOKEN not in log.read_text() and "Traceback" not in log.read_text(), log.read_text()


@pytest.fixture(scope="session")
def certificate(tmp_path_factory):
    make_certificate(folder := tmp_path_factory.mktemp("tls"))
    return folder


@pytest.fixture
def trusting(certificate, monkeypatch):
    monkeypatch.setenv("HABEAS_TOKEN", TOKEN)
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate / "cert.pem"))


@pytest.fixture
def prover(certificate, trusting):
    """Starts servers with the options given."""
    with ExitStack() as stack:
        yield lambda *options: stack.enter_context(running_prover(certificate, *options))


@pytest.fixture(scope="session")
def shared_prover(certificate, tmp_path_factory):
    root = tmp_path_factory.getbasetemp()
    with running_prover(certificate, "--root", root, "--allow-write") as url:
        yield url, root


@pytest.fixture
def https(shared_prover, trusting, tmp_path):
    """The URL of the test's own folder."""
    url, root = shared_prover
    return f"{url}/{tmp_path.relative_to(root)}"


# Dask's own commands open HTTP ports on every interface unless each is told otherwise.
_OPTIONS = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass
class Cluster:
    address: str
    folder: Path
    stack: ExitStack
    workers: list = field(default_factory=list)

    def add_worker(self, env=None):
        port = free_port()
        command = [sys.executable, "-m", "distributed.cli.dask_worker", self.address, *_OPTIONS]
        command += ["--nthreads", "1", "--no-nanny", "--worker-port", str(port)]
        command += ["--local-directory", self.folder]
        log = self.folder / f"{port}.log"
        self.workers.append(self.stack.enter_context(running(command, port, log, env)))
        wait_for(lambda: "Registered to" in log.read_text())


@contextmanager
def running_cluster(folder, workers):
    port = free_port()
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", str(port)]
    with ExitStack() as stack:
        stack.enter_context(running([*command, *_OPTIONS], port, folder / "scheduler.log"))
        cluster = Cluster(f"tcp://127.0.0.1:{port}", folder, stack)
        for _ in range(workers):
            cluster.add_worker()
        yield cluster


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    with running_cluster(tmp_path_factory.mktemp("dask"), 2) as started:
        yield started
