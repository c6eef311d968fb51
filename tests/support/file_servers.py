"""Real servers for SFTP, FTP, SMB and WebDAV, on loopback. Each serves the tests' own folders."""

import getpass
import grp
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from support import free_port, need
from support.sshd import Sshd
from support.stores import RCLONE, Place, running

USER, PASSWORD = getpass.getuser(), "test-password-that-must-not-be-shown"
OVERWRITES = "AllowOverwrite on\n"  # which is not ProFTPD's default
SFTP_SERVERS = ("dropbear", "proftpd_sftp", "rclone_sftp")
PLAIN_SERVERS = ("ftp", "old_ftp", "smb", "wsgidav", "rclone_webdav")  # they hold files only
FILE_SERVERS = (*SFTP_SERVERS, *PLAIN_SERVERS)


def _run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


def _ssh_server(folder):
    """With one client, whose command is `ssh`. The server's key is trusted on first use."""
    server = Sshd(folder, free_port())
    server.ssh = f"{server.client()} -oStrictHostKeyChecking=accept-new"
    _run(need("ssh-keygen"), "-q", "-t", "ecdsa", "-m", "PEM", "-N", "", "-f", folder / "host")
    return server


@contextmanager
def with_children(command, port, log, env=None):
    """For a server that forks for each client. Its `pid` is that of a process group."""
    with running([need("setsid"), *command], port, log, env) as server:
        try:
            yield server
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGKILL)


@pytest.fixture(scope="session")
def served(tmp_path_factory):
    return tmp_path_factory.mktemp("served")


@pytest.fixture
def box(served):
    """A new folder that all servers reach, and its path below their root."""
    (folder := served / os.urandom(4).hex()).mkdir()
    return folder, folder.name


def sftp_place(server, monkeypatch, folder, path):
    monkeypatch.setenv("HABEAS_SSH", server.ssh)
    return Place(f"sftp://{USER}@127.0.0.1:{server.port}{path}/new/copy", folder / "new/copy")


@pytest.fixture(scope="session")
def dropbear_server(tmp_path_factory):
    """It looks for keys only in the user's home, so nss_wrapper gives it another."""
    server = _ssh_server(folder := tmp_path_factory.mktemp("dropbear"))
    wrapper = next(Path("/usr/lib").glob("*/libnss_wrapper.so"), None)
    if not wrapper:
        pytest.skip("libnss-wrapper is not installed")
    (folder / ".ssh").mkdir(0o700)
    shutil.copy(folder / "authorized_keys", folder / ".ssh")
    (folder / "passwd").write_text(f"{USER}:x:{os.getuid()}:{os.getgid()}::{folder}:/bin/sh\n")
    _run(need("dropbearkey"), "-t", "ed25519", "-f", folder / "key")
    env = {"LD_PRELOAD": str(wrapper), "NSS_WRAPPER_PASSWD": str(folder / "passwd")}
    env["NSS_WRAPPER_GROUP"] = "/etc/group"
    command = [need("dropbear"), "-FEs", "-r", folder / "key", "-P", folder / "pid"]
    command += ["-p", f"127.0.0.1:{server.port}"]
    with with_children(command, server.port, folder / "log", env):
        yield server


@pytest.fixture
def dropbear(dropbear_server, box, monkeypatch):
    return sftp_place(dropbear_server, monkeypatch, box[0], box[0])


@pytest.fixture(scope="session")
def rclone_sftp_server(tmp_path_factory, served):
    server = _ssh_server(folder := tmp_path_factory.mktemp("rclone"))
    command = _rclone("sftp", served, server.port)
    command += ["--key", folder / "host", "--authorized-keys", folder / "authorized_keys"]
    with running(command, server.port, folder / "log"):
        yield server


@pytest.fixture
def rclone_sftp(rclone_sftp_server, box, monkeypatch):
    return sftp_place(rclone_sftp_server, monkeypatch, box[0], f"/{box[1]}")


def _rclone(protocol, root, port):
    """With its defaults, but that it soon sees what tests change behind its back."""
    command = [RCLONE, "serve", protocol, root, "--addr", f"127.0.0.1:{port}"]
    return [*command, "--config", os.devnull, "--dir-cache-time", "10ms"]


@contextmanager
def running_proftpd(folder, port, more, env=None):
    hashed = _run(need("openssl"), "passwd", "-5", PASSWORD).strip()
    (folder / "users").write_text(
        f"{USER}:{hashed}:{os.getuid()}:{os.getgid()}::{folder}:/bin/sh\n"
    )
    (folder / "users").chmod(0o600)
    (folder / "proftpd.conf").write_text(
        f"DefaultAddress 127.0.0.1\nSocketBindTight on\nUseIPv6 off\nPort {port}\n"
        f"User {USER}\nGroup {grp.getgrgid(os.getgid()).gr_name}\nRootLogin on\nUseFtpUsers off\n"
        f"AuthUserFile {folder}/users\nAuthOrder mod_auth_file.c\nUseReverseDNS off\n"
        f"PidFile {folder}/pid\nScoreboardFile {folder}/scores\nWtmpLog off\nTransferLog none\n"
        + more
    )
    command = [need("proftpd"), "--nodaemon", "--config", folder / "proftpd.conf"]
    with with_children(command, port, folder / "log", env) as server:
        yield server


@contextmanager
def running_proftpd_sftp(folder, rules, env=None):
    server = _ssh_server(folder)
    key = next(folder.glob("key-*.pub"))
    (folder / "keys").write_text(_run(need("ssh-keygen"), "-e", "-f", key))
    more = "ModulePath /usr/lib/proftpd\nLoadModule mod_sftp.c\nSFTPEngine on\n"
    more += f"SFTPHostKey {folder}/host\nSFTPAuthorizedUserKeys file:{folder}/keys\n"
    with running_proftpd(folder, server.port, more + rules, env):
        yield server


@pytest.fixture(scope="session")
def proftpd_sftp_server(tmp_path_factory):
    with running_proftpd_sftp(tmp_path_factory.mktemp("proftpd"), OVERWRITES) as server:
        yield server


@pytest.fixture
def proftpd_sftp(proftpd_sftp_server, box, monkeypatch):
    return sftp_place(proftpd_sftp_server, monkeypatch, box[0], box[0])


@pytest.fixture
def configure(monkeypatch):
    """Gives fsspec a setting, here and in the commands that a test runs."""

    def set_for(scheme, **settings):
        from fsspec.config import conf

        monkeypatch.setenv(f"FSSPEC_{scheme.upper()}", json.dumps(settings))
        monkeypatch.setitem(conf, scheme, settings)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("no_proxy", "127.0.0.1")

    return set_for


def _ftp_server(tmp_path_factory, more):
    folder, port = tmp_path_factory.mktemp("ftp"), free_port()
    with running_proftpd(folder, port, OVERWRITES + more) as server:
        server.port = port
        yield server


@pytest.fixture(scope="session")
def ftp_server(tmp_path_factory):
    yield from _ftp_server(tmp_path_factory, "")


@pytest.fixture(scope="session")
def old_ftp_server(tmp_path_factory):
    """Without MLST and MLSD, as vsftpd is."""
    yield from _ftp_server(tmp_path_factory, "FactsAdvertise off\n")


def ftp_place(port, folder, configure):
    configure("ftp", password=PASSWORD)
    return Place(f"ftp://{USER}@127.0.0.1:{port}{folder}/new/copy", folder / "new/copy")


@pytest.fixture
def ftp(ftp_server, box, configure):
    return ftp_place(ftp_server.port, box[0], configure)


@pytest.fixture
def old_ftp(old_ftp_server, box, configure):
    return ftp_place(old_ftp_server.port, box[0], configure)


@contextmanager
def running_samba(folder, served, env=None):
    port = free_port()
    places = ("private dir", "lock directory", "state directory", "cache directory")
    (config := folder / "smb.conf").write_text(
        f"[global]\ninterfaces = 127.0.0.1\nbind interfaces only = yes\nsmb ports = {port}\n"
        + "".join(f"{name} = {folder}\n" for name in (*places, "pid directory", "ncalrpc dir"))
        + f"log file = {folder}/log.smbd\ndisable netbios = yes\nload printers = no\n"
        f"disable spoolss = yes\n[share]\npath = {served}\nread only = no\n"
    )
    _run(need("pdbedit"), "-s", config, "-a", "-t", "-u", USER, input=f"{PASSWORD}\n" * 2)
    # It would take a socket or the null device on its input for a client.
    line = f"exec {need('smbd')} --foreground --no-process-group -s {config} < {config}"
    with with_children(["sh", "-c", line], port, folder / "log", env) as server:
        server.port = port
        yield server


@pytest.fixture(scope="session")
def smb_server(tmp_path_factory, served):
    with running_samba(tmp_path_factory.mktemp("smb"), served) as server:
        yield server


@pytest.fixture
def smb(smb_server, box, configure):
    configure("smb", password=PASSWORD)
    url = f"smb://{USER}@127.0.0.1:{smb_server.port}/share/{box[1]}/new/copy"
    return Place(url, box[0] / "new/copy")


@pytest.fixture(scope="session")
def wsgidav_server(tmp_path_factory, served):
    folder, port = tmp_path_factory.mktemp("dav"), free_port()
    settings = {"host": "127.0.0.1", "port": port, "provider_mapping": {"/dav": str(served)}}
    settings["simple_dc"] = {"user_mapping": {"*": {USER: {"password": PASSWORD}}}}
    (folder / "dav.json").write_text(json.dumps(settings))
    command = [Path(sys.executable).with_name("wsgidav"), "--config", folder / "dav.json"]
    with running(command, port, folder / "log") as server:
        server.port = port
        yield server


@pytest.fixture(scope="session")
def rclone_webdav_server(tmp_path_factory, served):
    command = _rclone("webdav", served, port := free_port())
    command += ["--user", USER, "--pass", PASSWORD, "--baseurl", "/dav"]
    with running(command, port, tmp_path_factory.mktemp("dav") / "log") as server:
        server.port = port
        yield server


def webdav_place(port, box, configure):
    configure("webdav", base_url=f"http://127.0.0.1:{port}/dav", auth=[USER, PASSWORD])
    return Place(f"webdav://{box[1]}/new/copy", box[0] / "new/copy")


@pytest.fixture
def wsgidav(wsgidav_server, box, configure):
    return webdav_place(wsgidav_server.port, box, configure)


@pytest.fixture
def rclone_webdav(rclone_webdav_server, box, configure):
    return webdav_place(rclone_webdav_server.port, box, configure)
