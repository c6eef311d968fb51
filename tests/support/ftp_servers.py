"""Pure-FTPd, vsftpd and ProFTPD on loopback, with their defaults but for logins and TLS."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from support import free_port, need
from support.file_servers import PASSWORD, USER, running_proftpd, with_children
from support.stores import Place

NOBODY = "65534"


def make_certificate(folder):
    """With its key, in one file."""
    command = [need("openssl"), "req", "-x509", "-nodes", "-newkey", "rsa:2048", "-subj", "/CN=t"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "-", "-out", "-"]
    (path := folder / "both.pem").write_bytes(_output(command))
    return path


def _output(command, **options):
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


@contextmanager
def _pure_ftpd(folder, port, tls, certificate):
    if os.geteuid():
        pytest.skip("Pure-FTPd must be started by root")
    # It serves no one as root, and no one else can enter the tests' folders.
    with tempfile.TemporaryDirectory() as home:
        os.chmod(home, 0o777)
        users, table = folder / "users", folder / "users.pdb"
        hashed = _output([need("openssl"), "passwd", "-6", PASSWORD], text=True).strip()
        users.write_text(f"ann:{hashed}:{NOBODY}:{NOBODY}::{home}/./{':' * 12}\n")
        _output([need("pure-pw"), "mkdb", table, "-f", users])
        command = [need("pure-ftpd"), "-S", f"127.0.0.1,{port}", "-l", f"puredb:{table}", "-EH"]
        command += ["-f", "none", "-g", folder / "pid"]
        command += ["-Y", "3", "-2", certificate] if tls else []
        with with_children(command, port, folder / "log"):
            yield Place(f"ftp://ann@127.0.0.1:{port}/copy", Path(home, "copy"))


@contextmanager
def _vsftpd(folder, port, tls, certificate):
    (home := folder / "home").mkdir()
    wanted = ["listen", "run_as_launching_user", "anonymous_enable", "write_enable"]
    wanted += [f"anon_{what}_enable" for what in ("upload", "mkdir_write", "other_write")]
    wanted += ["ssl_enable", "allow_anon_ssl", "force_anon_data_ssl"] if tls else []
    wanted += ["implicit_ssl"] if tls == "tls" else []
    (config := folder / "vsftpd.conf").write_text(
        "".join(f"{name}=YES\n" for name in wanted)
        + f"listen_address=127.0.0.1\nlisten_port={port}\nrsa_cert_file={certificate}\n"
        "anon_world_readable_only=NO\nseccomp_sandbox=NO\n"
    )
    # Or as root it would read what the modes forbid.
    plain = (
        [] if os.geteuid() else [need("setpriv"), "--bounding-set=-dac_override,-dac_read_search"]
    )
    with with_children([*plain, need("vsftpd"), config], port, folder / "log"):
        yield Place(f"ftp://ftp@127.0.0.1:{port}{home}/copy", home / "copy")


@contextmanager
def _proftpd(folder, port, tls, certificate):
    more = "ModulePath /usr/lib/proftpd\nLoadModule mod_tls.c\nTLSEngine on\nTLSRequired on\n"
    more += f"TLSRSACertificateFile {certificate}\n"
    more += "TLSOptions UseImplicitSSL\n" if tls == "tls" else ""
    with running_proftpd(folder, port, more if tls else ""):
        yield Place(f"ftp://{USER}@127.0.0.1:{port}{folder}/copy", folder / "copy")


def running_ftp(name, folder, tls, certificate):
    """`tls` is as in fsspec's settings."""
    start = {"pure-ftpd": _pure_ftpd, "vsftpd": _vsftpd, "proftpd": _proftpd}[name]
    folder.mkdir()
    return start(folder, free_port(), tls, certificate)
