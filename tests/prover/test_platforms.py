"""The static provers on the hosts that they are for."""

import os
import re
import shutil
import stat
import subprocess
from pathlib import Path

import pytest
from support import free_port, need
from support.files import TREE, edit, flip, make_tree, snapshot
from support.run import habeas, wait_for
from support.sshd import listening

import habeas as library

pytestmark = pytest.mark.slow


def go_through_everything(location, folder, *options):
    make_tree("data", TREE | {"big": 9_000_000})
    habeas("put", "data", "r", location, *options).expect(0)
    edit("data/big", 5_000_000)
    assert habeas("put", "r", *options).expect(0).summary["bytes_sent"] < 300_000
    flip(f"{folder}/big", 300_000)
    (finding,) = habeas("audit", "r", *options).expect(3).findings
    assert finding["ranges"] == [[262144, 524288]]
    habeas("repair", "r", *options).expect(0)
    habeas("get", "r", "back", *options).expect(0)
    assert snapshot("back") == snapshot(folder) == snapshot("data")
    for code in ("rs", "crt"):
        library.mint("data", code, count=9, code=code)
        habeas("audit", code, location, *options).expect(0)


@pytest.mark.parametrize(
    ("platform", "emulator", "kernel"),
    [
        ("aarch64", "aarch64", "pmull"),
        ("armv7", "arm -cpu cortex-a9,neon=off", "portable"),
        ("x86_64", "x86_64 -cpu core2duo", "portable"),
        ("x86_64", "x86_64 -cpu Westmere", "pclmul"),
    ],
)
def test_under_an_emulator(platform, emulator, kernel):
    assert library.prover(f"linux-{platform}", "prover").size < 512 * 1024
    name, *options = emulator.split()
    command = [need(f"qemu-{name}"), *options, "prover"]
    assert f"kernel: {kernel}" in subprocess.check_output([*command, "--version"], text=True)
    go_through_everything("host:copy", "copy", "--remote-command", " ".join(command))


@pytest.mark.parametrize("platform", ["aarch64", "armv7"])
def test_arm_provers_are_linked_for_large_pages(platform):
    library.prover(f"linux-{platform}", "prover")
    headers = subprocess.check_output([need("readelf"), "-lW", "prover"], text=True)
    assert set(re.findall(r"LOAD .* (\S+)\n", headers)) == {"0x10000"}
    assert "INTERP" not in headers


@pytest.fixture
def router(disks, monkeypatch):
    """Dropbear, in a root folder that has BusyBox and nothing else."""
    disks.tmpfs("box", "64m,mode=755")
    make_tree("box", dict.fromkeys(["bin", "dev", "root/.ssh"]))
    make_tree("box", {"etc/passwd": b"root:x:0:0::/root:/bin/sh\n", "etc/group": b"root:x:0:\n"})
    shutil.copy(need("busybox"), "box/bin")
    for applet in set(subprocess.check_output(["busybox", "--list"], text=True).split()):
        if applet != "busybox":
            os.symlink("busybox", f"box/bin/{applet}")
    dropbear = need("dropbear")
    for path in [
        dropbear,
        *re.findall(r"/\S+", subprocess.check_output(["ldd", dropbear], text=True)),
    ]:
        os.makedirs(f"box{os.path.dirname(path)}", exist_ok=True)
        shutil.copy(path, f"box{path}")
    for name, minor in (("null", 3), ("urandom", 9)):
        os.mknod(f"box/dev/{name}", stat.S_IFCHR | 0o666, os.makedev(1, minor))
    subprocess.run([need("dropbearkey"), "-t", "ed25519", "-f", "box/key"], capture_output=True)
    subprocess.run([need("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", "id"], check=True)
    shutil.copy("id.pub", "box/root/.ssh/authorized_keys")

    port = free_port()
    monkeypatch.setenv(
        "HABEAS_SSH",
        f"{need('ssh')} -F /dev/null -p {port} -i {Path.cwd()}/id -oIdentitiesOnly=yes "
        f"-oUserKnownHostsFile={Path.cwd()}/known -oStrictHostKeyChecking=accept-new",
    )
    command = [need("chroot"), "box", dropbear, "-FEs", "-r", "/key", "-p", f"127.0.0.1:{port}"]
    with open("log", "wb") as log, subprocess.Popen(command, stderr=log, env={}) as server:
        wait_for(lambda: listening(port) or server.poll() is not None)
        yield "root@127.0.0.1"
        server.terminate()


def test_dropbear_with_busybox_alone(router):
    go_through_everything(f"{router}:copy", "box/root/copy")
    assert len(os.listdir("box/root/.cache/habeas")) == 1


def test_no_place_to_run(router, disks):
    disks.tmpfs("box/tmp", "1m,noexec")
    disks.tmpfs("box/root/.cache", "1m,ro")
    make_tree("data", TREE)
    library.seal("data", "r")
    done = habeas("audit", "r", f"{router}:copy").expect(4, "noexec")
    assert "--openssl" in done.out and "sftp://" in done.out
    assert not list(Path("box/tmp").glob("*/*"))
