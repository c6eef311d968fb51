"""SFTP through the system's ssh, with OpenSSH, Dropbear, ProFTPD and rclone at the other end."""

import os
import shlex
import socket
import sys
from contextlib import closing
from pathlib import Path

import pytest
from support import need
from support.file_servers import PASSWORD, SFTP_SERVERS, USER
from support.files import ODD_NAMES, TREE, flip, make_tree, noise, snapshot
from support.run import habeas

from habeas.errors import HostError
from habeas.storage.base import Meter
from habeas.storage.stores.sftp.packets import Attributes, Kind, Offset, Packet, pack
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

pytestmark = pytest.mark.slow

MIB = 1024**2


@pytest.fixture(params=["sftp", *SFTP_SERVERS])
def server(request):
    return request.getfixturevalue(request.param)


def without_links(folder):
    return {name: v for name, v in snapshot(folder).items() if not Path(folder, name).is_symlink()}


def test_put_edit_repair_and_get(server):
    sparse = bytes(MIB) + b"x" + bytes(MIB)
    make_tree("data", TREE | {"large": 11 * MIB, "sparse": sparse, "Album [2019]/a*": 5})
    habeas("put", "data", "r", server.url).expect(0)
    flip(server.folder / "large", 5 * MIB)
    os.truncate(server.folder / "z.bin", 5)
    os.remove(server.folder / "docs/old/deep.bin")
    habeas("audit", "r", "--download").expect(3, "missing")
    assert habeas("repair", "r", "--from", "data").expect(0).summary["files_repaired"] == 3
    make_tree("data", {"a.bin": 3 * MIB})
    os.rename("data/b.bin", "data/moved")
    habeas("put", "data", "r", "--prune").expect(0)
    assert without_links(server.folder) == without_links("data")
    assert (server.folder / "large").stat().st_mtime == int(os.stat("data/large").st_mtime)
    habeas("get", "r", "back").expect(0)
    assert snapshot("back", attributes=True) == snapshot("data", attributes=True)


def test_a_link_is_made_in_its_place_or_not_at_all(server, tmp_path, request):
    make_tree("data", {"f": 1})
    targets = {"out": str(tmp_path / "outside"), "up": "../elsewhere", "near": "f"}
    for name, target in targets.items():
        os.symlink(target, f"data/{name}")
    run = habeas("put", "data", "r", server.url).expect(0)
    made = {p.name: os.readlink(p) for p in server.folder.iterdir() if p.is_symlink()}
    holds_links = request.node.callspec.id in ("sftp", "dropbear")
    assert made == (targets if holds_links else {}) and ("links" in run.err) != holds_links
    assert not os.path.lexists("outside") and os.listdir(server.folder.parent) == ["copy"]
    assert set(os.listdir(server.folder)) == {"f", *made}
    habeas("audit", "r", "--download").expect(0)


SWAPPING = """
import os, subprocess, sys
server = subprocess.Popen([sys.argv[1]], stdin=subprocess.PIPE, bufsize=0)
while head := sys.stdin.buffer.read(4):
    body = sys.stdin.buffer.read(int.from_bytes(head))
    if body[0] == 20:
        cut = 9 + int.from_bytes(body[5:9])
        body = body[:5] + body[cut:] + body[5:cut]
    server.stdin.write(head + body)
"""


def test_a_server_that_takes_a_link_in_the_order_of_the_standard(tmp_path):
    """OpenSSH's server, behind a filter that swaps the two names."""
    ssh = shlex.join([sys.executable, "-c", SWAPPING, need("/usr/lib/openssh/sftp-server")])
    make_tree("data", {"f": 1})
    os.symlink(tmp_path / "outside", "data/out")
    habeas("put", "data", "r", f"sftp://127.0.0.1{tmp_path}/copy", "--ssh", ssh).expect(0)
    assert snapshot("copy") == snapshot("data") and not os.path.lexists("outside")


def test_names_are_bytes_and_one_that_is_too_long_is_named(sftp):
    make_tree("data", dict.fromkeys(ODD_NAMES, 10))
    habeas("put", "data", "r", sftp.url).expect(0)
    assert snapshot(sftp.folder) == snapshot("data")
    deep = sftp.url + f"/{'d' * 250}" * 15
    make_tree("other", {"a": 1, "e" * 100 + "/" + "f" * 250: 1, "z": 1})
    run = habeas("put", "other", "r2", deep)
    assert run.status and [path[:1] for _, path in run.found] == ["e"]
    assert run.summary["files_proven"] == 2


def config_of(ssh):
    return Path(shlex.split(ssh)[2])


def test_the_config_is_read_as_sftp_reads_it(sftp):
    config = config_of(os.environ["HABEAS_SSH"])
    config.write_text(
        "ServerAliveInterval 1m # a comment\nIdentityFile %d/no-such-key\n"
        f"RemoteCommand tmux\nRequestTTY force\n{config.read_text()}"
    )
    make_tree("data", {"f": 10})
    habeas("put", "data", "r", f"sftp://nas{sftp.folder}").expect(0)


@pytest.mark.parametrize("known", ["none", "nothing", "another key"])
def test_the_host_key_is_checked(sftp, sftp_server, known):
    make_tree(sftp.folder, {"f": 10})
    key = next(sftp_server.folder.glob("key-*.pub")).read_text()
    Path("known").write_text(f"[127.0.0.1]:{sftp_server.port} {key}" * (known == "another key"))
    config = config_of(os.environ["HABEAS_SSH"])
    file = "none" if known == "none" else os.path.abspath("known")
    config.write_text(f"UserKnownHostsFile {file}\n{config.read_text()}")
    habeas("seal", sftp.url, "r").expect(4, "known_hosts")


def test_a_password_is_asked_for_once(proftpd_sftp, proftpd_sftp_server):
    Path("ask").write_text(f"#!/bin/sh\necho >> {os.path.abspath('asked')}\necho {PASSWORD}\n")
    Path("ask").chmod(0o755)
    env = {"SSH_ASKPASS": os.path.abspath("ask"), "SSH_ASKPASS_REQUIRE": "force"}
    env["HABEAS_SSH"] = f"{proftpd_sftp_server.ssh} -oBatchMode=no -oPubkeyAuthentication=no"
    for times, size in enumerate((10, 20), 1):
        make_tree("data", {"f": size})
        run = habeas("put", "data", "r", proftpd_sftp.url, env=env).expect(0)
        assert Path("asked").read_text() == "\n" * times and PASSWORD not in run.out + run.err


def test_it_reconnects_and_gives_up_on_a_silent_server(sftp):
    make_tree(sftp.folder, {"f": 3_000_000})
    extents = [(b"f", 3_000_000, 0, 3_000_000, 0)]
    with closing(Reach().open(parse(sftp.url), b"")) as storage:
        storage._driver.server._client._ssh._process.kill()
        assert storage.read(extents, 4096, Meter()).value == noise(3_000_000, "f")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"sftp://{USER}@127.0.0.1:{silent.getsockname()[1]}/x"
        run = habeas("seal", url, "r", "--timeout", "0.5").expect(4, "too little progress")
    assert run.err.count("\n") == 1


@pytest.mark.parametrize(
    ("ssh", "says"),
    [
        ("sh -c 'echo Welcome; exec cat >/dev/null'", "does not speak SFTP"),
        ("sh -c 'echo subsystem request failed >&2'", "(subsystem request failed)"),
        ("no-such-ssh", "install an SSH client"),
    ],
)
def test_what_is_no_sftp_server(ssh, says):
    habeas("seal", "sftp://127.0.0.1/x", "r", "--ssh", ssh).expect(4, says)


def test_packets_are_as_the_standard_has_them():
    write = pack(Kind.WRITE, 7, b"h", Offset(2**32), memoryview(b"ab"))
    assert write.hex(" ", -4) == ("00000018 06000000 07000000 01680000 00010000 00000000 00026162")
    packed = pack(Kind.ATTRS, attributes := Attributes(5, 0o100644, 99))[4:]
    assert Packet(packed).attributes() == attributes
    for length in range(len(packed)):
        with pytest.raises(HostError):
            Packet(packed[:length]).attributes()
