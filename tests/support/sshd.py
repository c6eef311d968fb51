"""OpenSSH's own server, on loopback, for the user who runs the tests."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from support import free_port, need
from support.run import wait_for


@dataclass
class Sshd:
    folder: Path
    port: int

    def client(self, key_options=""):
        """An ssh command for which `nas` is this server, with a new key under these options."""
        name = self.folder / f"key-{os.urandom(4).hex()}"
        _keygen(name)
        with open(self.folder / "authorized_keys", "a") as keys:
            keys.write(f"{key_options} {name.with_suffix('.pub').read_text()}".lstrip())
        name.with_suffix(".config").write_text(
            f"Host nas\n Port {self.port}\n"
            f"Host *\n HostName 127.0.0.1\n IdentityFile {name}\n IdentitiesOnly yes\n"
            f" UserKnownHostsFile {self.folder}/known_hosts\n BatchMode yes\n"
        )
        return f"{need('ssh')} -F {name.with_suffix('.config')}"


def _keygen(path):
    subprocess.run([need("ssh-keygen"), "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def running_sshd(folder, path=None, extra=""):
    program, port = need("sshd"), free_port()
    _keygen(folder / "host")
    (folder / "known_hosts").write_text(f"[127.0.0.1]:{port} {(folder / 'host.pub').read_text()}")
    (folder / "home").mkdir()
    path = path or f"{Path(sys.executable).parent}:/usr/bin:/bin"
    (folder / "config").write_text(
        f"ListenAddress 127.0.0.1:{port}\nHostKey {folder}/host\nPidFile none\n"
        f"AuthorizedKeysFile {folder}/authorized_keys\nStrictModes no\nUsePAM no\n"
        "PasswordAuthentication no\nKbdInteractiveAuthentication no\nMaxStartups 100\n"
        # A home of its own keeps the user's login scripts out of the tests.
        f"SetEnv PATH={path} HOME={folder}/home\n{extra}"
    )
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)
    with open(folder / "log", "wb") as log:
        server = subprocess.Popen([program, "-D", "-e", "-f", folder / "config"], stderr=log)
    try:
        wait_for(lambda: listening(port) or server.poll() is not None)
        assert server.poll() is None, (folder / "log").read_text()
        yield Sshd(folder, port)
    finally:
        server.terminate()
        server.wait()
