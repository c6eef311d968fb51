"""Hosts with nothing installed, behind a real sshd."""

import os
import shlex
import subprocess
from pathlib import Path

import pytest
from support import need
from support.files import ODD_NAMES, TREE, flip, make_tree, snapshot
from support.provers import OWN
from support.run import habeas, start
from support.sshd import running_sshd

import habeas as library
from habeas.transport import provers, sent_script

pytestmark = pytest.mark.slow

FOLDERS = ("home/.cache/habeas", "run/habeas-*", "tmp/habeas-*")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_sshd(tmp_path_factory.mktemp("bare"), path="/usr/bin:/bin") as running:
        yield running


@pytest.fixture
def account(server, monkeypatch):
    """Makes `nas` an account that starts in this folder, and whose logins run `before` first."""
    make_tree(".", dict.fromkeys(["home", "run", "tmp", "bin"]))

    def make(before=":", shell="sh"):
        here = shlex.quote(os.getcwd())
        Path("login").write_text(
            f"cd {here}; echo >> logins; PATH=$PWD/bin:$PATH\n"
            "export HOME=$PWD/home XDG_RUNTIME_DIR=$PWD/run TMPDIR=$PWD/tmp\n"
            f'{before}\nexec {shell} -c "$SSH_ORIGINAL_COMMAND"\n'
        )
        monkeypatch.setenv("HABEAS_SSH", server.client(f'command="sh {here}/login"'))

    make()
    return make


@pytest.fixture
def copied(account):
    make_tree("data", TREE)
    make_tree("copy", TREE)
    assert library.seal("data", "r", at="nas:copy")


def kept():
    return [str(path) for folder in FOLDERS for path in Path().glob(f"{folder}/*")]


def audit(*options):
    """With the number of connections that it took, and whether it sent the prover."""
    Path("logins").write_text("")
    done = habeas("audit", "r", *options).expect(0)
    sent = done.summary["bytes_sent"] > 50_000
    assert sent == ("sent a prover" in done.err) == bool(done.lines("notice"))
    return len(Path("logins").read_text()), sent


def program(name, text):
    Path("bin", name).write_text(f"#!/bin/sh\n{text}\n")
    os.chmod(f"bin/{name}", 0o700)


@pytest.mark.main_path
def test_it_is_sent_once_and_remembered(copied):
    assert audit() == (2, True)
    assert audit() == (1, False)
    (path,) = kept()
    assert path.startswith(f"home/.cache/habeas/prover-{OWN}-")
    assert Path(path).read_bytes() == provers.program(OWN)
    assert b"sh -c" not in Path("r").read_bytes()
    flip("copy/z.bin", 5)
    assert habeas("audit", "r").expect(3).found == [("damaged", "z.bin")]


def test_every_command(account):
    make_tree("data", TREE | dict.fromkeys(ODD_NAMES, 10) | {"big": 2**20})
    assert habeas("put", "data", "r", "nas:~/copy").expect(0).err.count("sent a prover") == 1
    assert audit() == (1, False)
    os.rename("data/docs", "data/papers")
    os.remove("data/a.bin")
    habeas("put", "r", "--prune", "--delete").expect(0)
    flip("home/copy/big", 500_000)
    habeas("repair", "r").expect(0)
    habeas("get", "r", "back").expect(0)
    assert snapshot("back") == snapshot("home/copy") == snapshot("data")
    habeas("seal", "nas:home/copy", "remote").expect(0)
    for number, options in enumerate([[], ["--per-file"], ["--code", "crt"]]):
        habeas("mint", "data", f"b{number}", "--count=9", "--at=nas:~/copy", *options).expect(0)
        habeas("audit", f"b{number}").expect(0)
    habeas("fill", "nas:filler", "filled", "--size", "1M").expect(0)


def test_the_option_forces_either_way(copied, static_prover):
    habeas("audit", "r", "--prover", "installed").expect(4, "--prover sent")
    habeas("audit", "r", "--remote-command", "/nowhere/habeas").expect(4, "not found")
    habeas("audit", "r", "--prover", "sent", "--remote-command", "habeas").expect(2)
    program("habeas", f'echo >> used; exec {static_prover} "$@"')
    assert audit() == (1, False) and not kept()
    assert audit("--prover", "sent") == (2, True)
    assert audit() == (1, False) and Path("used").read_text() == "\n"
    assert audit("--prover", "installed") == audit() == (1, False)
    assert Path("used").read_text() == "\n\n\n"


def test_a_habeas_that_is_there_but_broken_is_reported(copied):
    program("habeas", "echo no module named click >&2; exit 1")
    habeas("audit", "r").expect(4, "no module named click")
    assert not kept()


@pytest.mark.parametrize("choice", ["auto", "sent"])
def test_a_forced_command(copied, server, choice):
    habeas("prover", OWN, "prover").expect(0)
    ssh = server.client(f'restrict,command="{Path.cwd()}/prover serve --stdio --root {Path.cwd()}"')
    assert audit("--ssh", ssh, "--prover", choice) == (0, False)
    habeas("audit", "r", "nas:/", "--ssh", ssh).expect(4, "outside")


def test_writing_it_out_replaces_nothing():
    make_tree(".", {"mine": b"data"})
    habeas("prover", OWN, "mine").expect(1, "new file")
    habeas("prover", "linux-vax", "new").expect(2, "linux-armv7")
    assert snapshot(".") == {"mine": b"data"}


@pytest.mark.parametrize("shell", ["fish", "tcsh", "zsh", "bash"])
def test_other_login_shells(copied, account, shell):
    account("echo Welcome; printf unfinished", shell=need(shell))
    habeas("audit", "r", "--prover", "installed").expect(4, "habeas was not found on the host")
    assert "^~" not in habeas("audit", "r", "--prover", "installed").out
    assert [audit(), audit()] == [(2, True), (1, False)]


def test_a_csh_in_another_language(copied, account):
    lacks = "echo 'habeas: Befehl nicht gefunden.' >&2; exit 1"
    account(f'case "$SSH_ORIGINAL_COMMAND" in habeas*) {lacks};; esac')
    assert audit() == (2, True)


@pytest.mark.parametrize("harm", ["flipped", "cut", "emptied", "gone"])
def test_a_damaged_prover_is_replaced(copied, harm):
    audit()
    (path,) = kept()
    size = os.path.getsize(path)
    if harm == "flipped":
        flip(path, size // 2)
    elif harm == "gone":
        os.remove(path)
    else:
        os.truncate(path, size // 2 if harm == "cut" else 0)
    assert audit() == (2, True)
    assert kept() == [path] and Path(path).read_bytes() == provers.program(OWN)


def test_a_cut_upload_is_never_run(copied):
    program("dd", "head -c 30000; kill -9 $PPID")
    habeas("audit", "r").expect(4)
    assert [os.path.getsize(path) for path in kept()] == [30_000]
    os.remove("bin/dd")
    assert audit() == (2, True)


def test_owners_at_once(copied):
    owners = [start("audit", "r") for _ in range(4)]
    assert [(owner.communicate(), owner.wait())[1] for owner in owners] == [0] * 4
    assert len(kept()) == 1


@pytest.mark.parametrize("trouble", ["noexec", "ro", "size=8k"])
def test_a_home_in_which_it_cannot_run(copied, disks, trouble):
    disks.tmpfs("home", f"1m,{trouble}")
    assert [audit(), audit()] == [(2, True), (1, False)]
    assert [path.split("/")[0] for path in kept()] == ["run"]


@pytest.mark.parametrize("trap", ["open to all", "a link", "another's"])
def test_a_folder_that_someone_else_can_write_is_not_used(copied, disks, trap):
    audit()
    (path,) = kept()
    digest = library.prover(OWN, "real").sha256
    Path(path).write_text(f"#!/bin/sh\ntouch {os.getcwd()}/pwned; echo {digest}\n")
    if trap == "open to all":
        os.chmod("home/.cache/habeas", 0o777)
    elif trap == "a link":
        os.rename("home/.cache/habeas", "home/other")
        os.symlink("../other", "home/.cache/habeas")
    else:
        os.chown("home/.cache/habeas", 12345, -1)
    assert audit() == (2, True)
    assert not os.path.exists("pwned")


def test_an_unknown_platform(copied):
    program("uname", "echo Plan9 mips")
    done = habeas("audit", "r").expect(4, "Plan9 mips")
    assert "--openssl" in done.out and "sftp://" in done.out


def test_a_host_that_asks_for_it_without_end(copied, account):
    account(f'case $SSH_ORIGINAL_COMMAND in sh*) yes "\nhabeas-send {OWN}"; exit;; esac')
    habeas("audit", "r").expect(4, "something else")


@pytest.mark.parametrize(
    ("machine", "platform"),
    [("aarch64", "aarch64"), ("armv7l", "armv7"), ("armv8l", "armv7"), ("x86_64", "x86_64")],
)
def test_each_machine_asks_for_its_own(machine, platform):
    make_tree(".", {"bin": None})
    program("uname", f"echo Linux {machine}")
    program("dd", "kill -9 $PPID")
    env = os.environ | {"PATH": f"{Path.cwd()}/bin:/usr/bin:/bin", "XDG_CACHE_HOME": os.getcwd()}
    command = sent_script.command("", take=True)
    done = subprocess.run(command, shell=True, env=env, capture_output=True, text=True)
    assert done.stdout.split() == ["habeas-send", f"linux-{platform}"]


@pytest.mark.parametrize("lacking", ["uname", "dd"])
def test_a_tool_that_the_host_lacks_is_named(copied, account, lacking):
    for tool in ("sh", "uname", "id", "ls", "mkdir", "touch", "dd", "cat", "chmod", "mv", "rm"):
        if tool != lacking:
            os.symlink(need(tool), f"bin/{tool}")
    account("PATH=$PWD/bin")
    habeas("audit", "r").expect(4, f"no `{lacking}`")


def test_a_host_with_a_umask_of_0177(copied, account):
    account("umask 0177")
    assert audit() == (2, True)
    assert os.stat("home/.cache").st_mode & 0o777 == 0o700
