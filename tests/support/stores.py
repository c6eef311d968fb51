"""Real stores on loopback: rclone's S3, moto's S3, and OpenSSH limited to SFTP."""

import getpass
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from support import free_port
from support.run import wait_for
from support.sshd import listening, running_sshd

KEY, SECRET = "AKIATESTKEYTESTKEY00", "test-secret-that-must-not-be-shown"
RCLONE = Path(sys.executable).with_name("rclone")


def aws_variables(port):
    """Everything explicit, so that no client looks for a real account."""
    return {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }


def use_s3(monkeypatch, port):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in aws_variables(port).items():
        monkeypatch.setenv(name, value)


@contextmanager
def running(command, port, log, env=None):
    with open(log, "wb") as file:
        server = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            env=os.environ | (env or {}),
        )
    try:
        wait_for(lambda: listening(port) or server.poll() is not None)
        assert server.poll() is None, Path(log).read_text()
        yield server
    finally:
        server.kill()
        server.wait()


@contextmanager
def running_rclone(folder, *options):
    """Each folder in `folder`/buckets is a bucket."""
    port = free_port()
    (folder / "buckets").mkdir(exist_ok=True)
    command = [RCLONE, "serve", "s3", folder / "buckets", "--addr", f"127.0.0.1:{port}"]
    command += ["--auth-key", f"{KEY},{SECRET}", "--config", os.devnull, *options]
    with running(command, port, folder / "rclone.log"):
        yield port


@dataclass
class Place:
    """A location that does not exist yet, and the folder in which the server keeps it."""

    url: str
    folder: Path

    def fill(self, source):
        """As a sync tool would: without links."""

        def links(folder, names):
            keep = self.url.startswith("sftp")
            return [] if keep else [name for name in names if Path(folder, name).is_symlink()]

        shutil.copytree(source, self.folder, symlinks=True, ignore=links)


@pytest.fixture(scope="session")
def rclone_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rclone")
    # Tests change files behind its back. With no cache at all, it spins.
    with running_rclone(folder, "--dir-cache-time", "10ms", "--no-unicode-normalization") as port:
        yield port, folder / "buckets"


@pytest.fixture
def s3(rclone_server, monkeypatch):
    port, buckets = rclone_server
    use_s3(monkeypatch, port)
    bucket = buckets / f"bucket{len(os.listdir(buckets))}"
    bucket.mkdir()
    return Place(f"s3://{bucket.name}/copy", bucket / "copy")


@pytest.fixture(scope="session")
def moto_server(tmp_path_factory):
    port = free_port()
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with running(command, port, tmp_path_factory.mktemp("moto") / "log", aws_variables(port)):
        yield port


@pytest.fixture
def moto(moto_server, monkeypatch):
    """A client, with `name` set to a new bucket's."""
    import botocore.session

    use_s3(monkeypatch, moto_server)
    client = botocore.session.Session().create_client("s3")
    client.name = f"bucket{len(client.list_buckets()['Buckets'])}"
    client.create_bucket(Bucket=client.name)
    yield client
    client.close()


@pytest.fixture(scope="session")
def sftp_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sftp")
    only_sftp = "Subsystem sftp internal-sftp\nForceCommand internal-sftp\n"
    with running_sshd(folder, extra=only_sftp) as server:
        server.client()
        home = folder / "client/.ssh"
        home.mkdir(parents=True)
        shutil.copy(next(folder.glob("key-????????")), home / "id_ed25519")
        shutil.copy(folder / "known_hosts", home)
        yield server


@pytest.fixture
def sftp(sftp_server, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(sftp_server.folder / "client"))
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    folder = tmp_path / "box/copy"
    return Place(f"sftp://{getpass.getuser()}@127.0.0.1:{sftp_server.port}{folder}", folder)


@pytest.fixture
def other_fsspec(tmp_path):
    return Place(f"local://{tmp_path}/box/copy", tmp_path / "box/copy")


@pytest.fixture(params=["s3", "sftp", "other_fsspec"])
def store(request):
    return request.getfixturevalue(request.param)
