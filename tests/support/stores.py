"""Real stores on loopback: the S3 of rclone, SeaweedFS and moto, and OpenSSH limited to SFTP."""

import getpass
import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from support import free_port
from support.proxy import spoiling
from support.run import wait_for
from support.sshd import listening, running_sshd

KEY, SECRET = "AKIATESTKEYTESTKEY00", "test-secret-that-must-not-be-shown"
RCLONE = Path(sys.executable).with_name("rclone")
WEED = Path(sys.executable).with_name("weed")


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


@contextmanager
def running_seaweed(folder):
    """Gives the port of its S3, once that takes objects."""
    ports = {}
    while len(set(ports.values())) < 8:
        parts = ("master", "volume", "filer", "s3")
        ports = {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}
    user = {"name": "test", "credentials": [{"accessKey": KEY, "secretKey": SECRET}]}
    user["actions"] = ["Admin", "Read", "Write", "List", "Tagging"]
    (folder / "s3.json").write_text(json.dumps({"identities": [user]}))
    options = ports | {"dir": folder, "ip": "127.0.0.1", "ip.bind": "127.0.0.1"}
    options |= {"master.telemetry": "false", "master.raftHashicorp": "true"}
    options |= {"master.electionTimeout": "200ms", "master.heartbeatInterval": "100ms"}
    options |= {"master.volumeSizeLimitMB": 1024, "volume.max": 500, "volume.minFreeSpace": 0}
    options |= {"s3.config": folder / "s3.json", "s3.autoCreateBucket": "false"}
    options |= {"s3.port.iceberg": 0, "s3.port.lance": 0}
    command = [WEED, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
    with running(command, ports["s3.port"], folder / "weed.log"):
        yield ports["s3.port"]
    for port in ports.values():  # it leaves these when it is killed
        for socket in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
            socket.unlink()


def new_bucket(**options):
    """A client for the server in the environment, with `name` set to the bucket's."""
    import botocore.session

    client = botocore.session.Session().create_client("s3")
    client.name = f"bucket-{os.urandom(4).hex()}"
    client.create_bucket(Bucket=client.name, **options)
    return client


def keep_versions(client):
    client.put_bucket_versioning(Bucket=client.name, VersioningConfiguration={"Status": "Enabled"})


def bytes_stored(client):
    """In all versions of all objects."""
    pages = client.get_paginator("list_object_versions").paginate(Bucket=client.name)
    return sum(version["Size"] for page in pages for version in page.get("Versions", ()))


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
    use_s3(monkeypatch, moto_server)
    with closing(new_bucket()) as client:
        yield client


@pytest.fixture(scope="session")
def seaweed_server(tmp_path_factory):
    with running_seaweed(tmp_path_factory.mktemp("seaweed")) as port:
        yield port


@pytest.fixture
def seaweed(seaweed_server, monkeypatch):
    """As `moto`."""
    use_s3(monkeypatch, seaweed_server)
    with closing(new_bucket()) as client:
        yield client


@pytest.fixture
def behind(monkeypatch):
    """Puts a proxy between Habeas and the S3 server that it would use."""

    def put_between(spoil):
        port = int(os.environ["AWS_ENDPOINT_URL"].rpartition(":")[2])
        use_s3(monkeypatch, stack.enter_context(spoiling(port, spoil)))

    with ExitStack() as stack:
        yield put_between


@pytest.fixture(scope="session")
def sftp_server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sftp")
    only_sftp = "Subsystem sftp internal-sftp\nForceCommand internal-sftp\n"
    with running_sshd(folder, extra=only_sftp) as server:
        yield server


@pytest.fixture
def sftp(sftp_server, monkeypatch, tmp_path):
    monkeypatch.setenv("HABEAS_SSH", sftp_server.client())
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    folder = tmp_path / "box/copy"
    return Place(f"sftp://{getpass.getuser()}@127.0.0.1:{sftp_server.port}{folder}", folder)


@pytest.fixture
def other_fsspec(tmp_path):
    return Place(f"local://{tmp_path}/box/copy", tmp_path / "box/copy")


@pytest.fixture(params=["s3", "sftp", "other_fsspec"])
def store(request):
    return request.getfixturevalue(request.param)
