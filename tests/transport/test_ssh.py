"""The main job, against a real sshd."""

import getpass
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import HERE, free_port, need
from support.files import ODD_NAMES, TREE, flip, make_tree
from support.run import habeas

from habeas.errors import UsageError
from habeas.transport.parsing import parse
from habeas.transport.ssh import ssh_to


def test_seal_rsync_audit(sshd, tmp_path, monkeypatch):
    ssh, remote = sshd.client(), f"nas:{tmp_path}/backup"
    monkeypatch.setenv("HABEAS_SSH", ssh)
    make_tree("photos", TREE | dict.fromkeys(ODD_NAMES, 100))
    habeas("seal", "photos", "photos.receipt", "--at", remote).expect(0)
    subprocess.run([need("rsync"), "-a", "-e", ssh, "photos/", f"{remote}/"], check=True)
    assert habeas("audit", "photos.receipt").expect(0).findings == []
    url = f"ssh://{getpass.getuser()}@127.0.0.1:{sshd.port}{tmp_path}/backup"
    flip("backup/a.bin", 0)
    assert habeas("audit", "photos.receipt", url).expect(3).found == [("damaged", "a.bin")]


def test_a_forced_command_confines_a_key(sshd, sealed, tmp_path):
    ssh = sshd.client(f'restrict,command="habeas serve --stdio --root {tmp_path}/copy"')
    habeas("audit", "r", "nas:", "--ssh", ssh).expect(0)
    habeas("audit", "r", f"nas:{tmp_path}/data", "--ssh", ssh).expect(4, "outside")


def test_a_host_that_is_down(sshd, sealed):
    url = f"ssh://127.0.0.1:{free_port()}/x"
    habeas("audit", "r", url, "--ssh", sshd.client()).expect(4, "Connection refused")


def test_the_path_stays_off_the_command_line(sealed):
    Path("spy").write_text('#!/bin/sh\nprintf "%s\\n" "$@" > arguments\n')
    os.chmod("spy", 0o700)
    habeas("audit", "r", "ssh://me@nas:22/$(touch pwned)", "--ssh", "./spy").expect(4)
    arguments = Path("arguments").read_text().splitlines()
    assert arguments[-4:] == ["-p", "22", "me@nas", "habeas serve --stdio"]


@pytest.mark.parametrize(
    ("given", "host", "port", "path"),
    [
        ("nas:a/b/", "nas", None, b"a/b"),
        ("me@corp@nas:/a:b@c", "me@corp@nas", None, b"/a:b@c"),
        ("[::1]:x", "::1", None, b"x"),
        ("ssh://nas/~/a%20b", "nas", None, b"~/a b"),
        ("ssh://me@[::1]:2222/", "me@::1", 2222, b"/"),
        ("/a:b/", None, None, b"/a:b"),
        ("file:///a%20b", None, None, b"/a b"),
    ],
)
def test_locations(given, host, port, path):
    location = parse(given)
    assert (location.given, location.host, location.port, location.path) == (
        given,
        host,
        port,
        path,
    )


@pytest.mark.parametrize(
    "given",
    [
        "-oProxyCommand=x:path",
        "-l@nas:path",
        "ssh://-oProxyCommand=x/path",
        "ssh://me@-x/path",
        "[-x]:path",
        "nas;id:path",
        "$(id)@nas:path",
        "nas\n:path",
        "ssh://nas:0/x",
        "ssh://nas:port/x",
        ":path",
        "",
    ],
)
def test_a_location_cannot_inject_anything(given):
    with pytest.raises(UsageError):
        parse(given)


def configured(sshd, lines):
    ssh = sshd.client()
    with open(ssh.split()[-1], "a") as config:
        config.write(lines)
    return ssh


def test_a_login_command_and_forwardings_in_the_config_are_overridden(sshd, sealed):
    port = free_port()
    ssh = configured(
        sshd, f" RemoteCommand tmux\n RemoteForward 127.0.0.1:{port} 127.0.0.1:{port}\n"
    )
    probe = f"from socket import *; exit(socket().connect_ex(('127.0.0.1', {port})) == 0)"
    command = f"python -c {shlex.quote(probe)} && habeas"
    habeas(
        "audit", "r", f"nas:{os.getcwd()}/copy", "--ssh", ssh, "--remote-command", command
    ).expect(0)


def test_no_connection_of_ours_becomes_the_master(sshd, sealed):
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        ssh = configured(sshd, f" ControlMaster auto\n ControlPath {folder}/master\n")
        flip("copy/a.bin", 0)
        options = ["--ssh", ssh, "--remote-command", f"test ! -e {folder}/master && habeas"]
        habeas("repair", "r", "--at", f"nas:{os.getcwd()}/copy", "--from", "data", *options).expect(
            0
        )


def test_a_first_put_does_not_warn_that_the_folder_is_new():
    make_tree("data", {"f": 5})
    assert habeas("put", "data", "r", "host:new").expect(0).err == ""


def test_the_host_gets_no_kerberos_ticket():
    Path("config").write_text("GSSAPIDelegateCredentials yes\n")
    words = ssh_to(parse("nas:x"), f"{need('ssh')} -F config", "-G")  # which only prints
    assert b"gssapidelegatecredentials no\n" in subprocess.check_output(words)


@pytest.mark.slow
def test_a_config_for_tunnels_is_overridden(sshd, sftp, sftp_server, sealed):
    lines = " SessionType none\n StdinNull yes\n ForkAfterAuthentication yes\n"
    habeas("audit", "r", f"nas:{os.getcwd()}/copy", "--ssh", configured(sshd, lines)).expect(0)
    habeas("put", "data", "r2", sftp.url, "--ssh", configured(sftp_server, lines)).expect(0)


OLD_SSH = """#!/bin/sh
for word; do
    case $word in -oRemoteCommand=* | -oSessionType=* | -oStdinNull=* | -oFork* | -oTypo=*)
        name=$(echo "${word#-o}" | cut -d= -f1 | tr A-Z a-z)
        printf 'command-line: line 0: Bad configuration option: %s\\r\\n' "$name" >&2
        exit 255 ;;
    sftp) exec /usr/lib/openssh/sftp-server ;;
    esac
done
"""


@pytest.mark.slow
def test_an_old_ssh_is_run_without_the_options_that_it_lacks(sealed, tmp_path):
    Path("old").write_text(f'{OLD_SSH}exec {HERE}/local-ssh "$@"\n')
    os.chmod("old", 0o700)
    habeas("audit", "r", "--ssh", "./old").expect(0)
    habeas("audit", "r", f"sftp://nas{tmp_path}/copy", "--download", "--ssh", "./old").expect(0)
    habeas("mint", "data", "b", "--rsync", "--count", "1", "--at", "nas:copy").expect(0)
    habeas("audit", "b", "--ssh", "./old").expect(0)
    habeas("audit", "r", "--ssh", "./old -oTypo=yes").expect(4, "option: typo")
