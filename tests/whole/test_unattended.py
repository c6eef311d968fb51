"""docs/unattended.md from the keys to the units, as an ordinary user over a real sshd."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import CHECKOUT, free_port, need
from support.files import TREE, edit, flip, make_tree, snapshot
from support.guides import blocks_in
from support.kept import sealed_part
from support.run import Run, wait_for
from support.sshd import listening

pytestmark = pytest.mark.slow

PAGE = (CHECKOUT / "docs/unattended.md").read_text()
UNITS = dict(re.findall(r"```ini\n# (\S+)\n(.*?)```", PAGE, re.DOTALL))
UID = os.geteuid() or 4242


class Account:
    """Ann's, on one of the two machines. Root may have kept Python to itself, so she may read."""

    def __init__(self, home):
        self.home = home
        (home / ".ssh").mkdir(parents=True)
        (passwd := home / ".passwd").write_text(f"ann:x:{UID}:{UID}::{home}:/bin/sh\n")
        wrapper = next(Path("/usr/lib").glob("*/libnss_wrapper.so"), None)
        if not wrapper:
            pytest.skip("libnss-wrapper is not installed")
        self.env = {"HOME": str(home), "PATH": f"{home}/.local/bin:/usr/bin:/bin"}
        self.env |= {"LD_PRELOAD": str(wrapper), "NSS_WRAPPER_PASSWD": str(passwd)}
        self.env["NSS_WRAPPER_GROUP"] = "/etc/group"

    def command(self, *words):
        if os.geteuid():
            return list(words)
        subprocess.run(["chown", "-hR", "--from=0", f"{UID}:{UID}", self.home], check=True)
        caps = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
        ids = [f"--reuid={UID}", f"--regid={UID}", "--clear-groups"]
        return [need("setpriv"), *ids, *caps, *words]

    def run(self, *words, env=None):
        done = subprocess.run(
            self.command(*words),
            cwd=self.home,
            env=self.env | (env or {}),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=120,
        )
        return Run(done.returncode, done.stdout, done.stderr)

    def sh(self, *script):
        return self.run("sh", "-ec", "".join(script))

    def start_unit(self, name):
        text = UNITS[name].replace("\\\n", " ").replace("%h", str(self.home))
        (setting,) = shlex.split(re.search(r"Environment=(.*)", text)[1])
        command = shlex.split(re.search(r"ExecStart=(.*)", text)[1])
        return self.run(*command, env=dict([setting.split("=", 1)]))


@pytest.fixture
def accounts():
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        ann, nas, port = Account(Path(folder, "laptop")), Account(Path(folder, "nas")), free_port()
        make_tree(ann.home, {".local/bin/habeas": str(Path(sys.executable).with_name("habeas"))})
        ann.sh("ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519").expect(0)
        nas.sh("ssh-keygen -q -t ed25519 -N '' -f .host").expect(0)
        settings = f"Host nas\n HostName 127.0.0.1\n Port {port}\n"
        known = f"[127.0.0.1]:{port} {(nas.home / '.host.pub').read_text()}"
        make_tree(ann.home, {".ssh/config": settings.encode(), ".ssh/known_hosts": known.encode()})
        (nas.home / ".ssh/authorized_keys").write_bytes(
            (ann.home / ".ssh/id_ed25519.pub").read_bytes()
        )
        (nas.home / ".config").write_text(
            f"ListenAddress 127.0.0.1:{port}\nHostKey {nas.home}/.host\nPidFile none\n"
            "StrictModes no\nUsePAM no\nPasswordAuthentication no\n"
        )
        command = nas.command(need("sshd"), "-D", "-e", "-f", nas.home / ".config")
        server = subprocess.Popen(command, env=nas.env)
        try:
            wait_for(lambda: listening(port) or server.poll() is not None)
            yield ann, nas
        finally:
            server.terminate()
            server.wait()


def test_from_the_keys_to_the_units(accounts):
    ann, nas = accounts
    first, keys, away, status, _ = blocks_in(PAGE, "")
    photos, copy = ann.home / "photos", nas.home / "backup/photos"
    make_tree(photos, TREE | {f"2024/{number}": 50_000 for number in range(20)})
    ann.sh(first, keys).expect(0)
    (ann.home / ".ssh/id_ed25519").unlink()  # the timers have only their own keys

    make_tree(photos, {"new": 10})
    edit(photos / "2024/1")
    for name in ("habeas-put.service", "habeas-audit.service"):
        done = ann.start_unit(name).expect(0)
        assert done.out + done.err == ""
    assert sealed_part(copy) == snapshot(photos)
    assert sorted(os.listdir(nas.home / "backup")) == ["photos"]
    assert re.search(r"habeas_exit_status\S+ 0\n", (ann.home / "metrics/photos.prom").read_text())
    ann.sh(status).expect(0, "--max-change=10 --max-age=30d")
    assert "All is proven" in (ann.home / "status.html").read_text()

    (copy / "a.bin").unlink()
    ann.start_unit("habeas-audit.service").expect(3, "a.bin")
    ann.start_unit("habeas-put.service").expect(0)
    assert sealed_part(copy) == snapshot(photos)

    key = "export HABEAS_SSH='ssh -i .ssh/habeas-{}'\n"
    usb = ann.home / "usb/photos"
    mirror = first.replace("nas:backup/photos", str(usb))
    ann.sh(key.format("put"), mirror, away.replace("/media", str(ann.home))).expect(0)
    usb.parent.rename(ann.home / "drawer")
    make_tree(photos, {"newer": 10})
    ann.start_unit("habeas-put.service").expect(0)
    ann.start_unit("habeas-audit.service").expect(0)
    assert (copy / "newer").exists() and not usb.parent.exists()

    for name in ("put", "audit"):
        ann.sh(f"ssh -i .ssh/habeas-{name} nas touch escaped")
        ann.sh(key.format(name), f"habeas audit photos.receipt nas:{nas.home}").expect(4, "outside")
    assert not (nas.home / "escaped").exists()
    ann.sh(key.format("audit"), "habeas get photos.receipt back --from nas:backup/photos").expect(4)
    flip(copy / "z.bin", 99)
    ann.sh(key.format("audit"), "habeas audit photos.receipt").expect(3, "z.bin")
    for number in range(20):
        make_tree(photos, {f"2024/{number}": b"pay us"})
    ann.start_unit("habeas-put.service").expect(1, "--max-change")


def test_systemd_takes_the_units():
    for name, text in UNITS.items():
        Path(name).write_text(text.replace("%h/.local/bin/habeas", need("habeas")))
    command = [need("systemd-analyze"), "verify", *(f"./{name}" for name in UNITS)]
    done = subprocess.run(command, capture_output=True)
    assert (len(UNITS), done.returncode, b"habeas-" in done.stderr) == (4, 0, False), done.stderr
