"""Hosts that stand between the owner and a real rsync. Usage: FAULT RSYNC-ARGUMENT..."""

import os
import shlex
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

GREETING = 9  # bytes: the protocol, the flags, the seed


def rsync_host(fault):
    """Options that reach `host:` through this."""
    return ["--remote-command", shlex.join([sys.executable, __file__, fault])]


@contextmanager
def running_daemon(folder, modules):
    from support import free_port, need
    from support.run import wait_for
    from support.sshd import listening

    port = free_port()
    identity = "uid = 0\ngid = 0\n" if os.geteuid() == 0 else ""
    (folder / "motd").write_text("Welcome.\n")
    (folder / "rsyncd.conf").write_text(
        f"address = 127.0.0.1\nport = {port}\nuse chroot = no\nreverse lookup = no\n{identity}"
        f"motd file = {folder}/motd\nlog file = {folder}/rsyncd.log\n{modules}"
    )
    words = [need("rsync"), "--daemon", "--no-detach", f"--config={folder}/rsyncd.conf"]
    daemon = subprocess.Popen(words, stdin=subprocess.DEVNULL)
    try:
        wait_for(lambda: listening(port))
        yield port
    finally:
        daemon.terminate()
        daemon.wait()


def _is_trial():
    """An audit connects three times."""
    with open("connections", "a") as log:
        log.write(".")
    return Path("connections").stat().st_size % 3 != 0


def _relay(words, mend=lambda greeting: greeting, record=None):
    rsync = subprocess.Popen(["rsync", *words], stdout=subprocess.PIPE)
    said = bytearray(rsync.stdout.raw.read(4))
    os.write(1, said)
    while len(said) < GREETING:
        said += rsync.stdout.raw.read(GREETING - len(said))
    os.write(1, mend(bytes(said))[4:])
    while data := rsync.stdout.raw.read(65536):
        said += data
        if record:
            Path(record).write_bytes(said)
        os.write(1, data)


def _recite(said):
    reader = threading.Thread(target=sys.stdin.buffer.read, daemon=True)
    reader.start()
    with suppress(OSError):
        os.write(1, said)
    os.close(1)
    reader.join()


def main(fault, *words):
    seed = next(word for word in words if word.startswith("--checksum-seed="))
    asked = int(seed.partition("=")[2]).to_bytes(4, "little", signed=True)
    own_seed = ["--checksum-seed=77" if word == seed else word for word in words]
    seed_last = [word.replace("e.C", "e.") for word in words]
    plain = {
        "own-seed": own_seed,
        "seed-last": seed_last,
        "protocol-29": ["--server", "--protocol=29", *words[1:]],
        "really-writes": [word for word in words if "write-batch" not in word],
        "whole-files": ["--server", "-W", *words[1:]],
        "other-blocks": ["-B4096" if word.startswith("-B") else word for word in words],
        "fixed-command": ["--server", "-logDtpre.iLsfxC", "--delete", ".", words[-1]],
    }
    if fault in plain:
        os.execvp("rsync", ["rsync", *plain[fault]])
    if _is_trial():
        _relay(words, record="trial")
    elif fault == "replays" and Path("recorded").exists():
        said = Path("recorded").read_bytes()
        _recite(said[:5] + asked + said[GREETING:])
    elif fault == "replays":
        _relay(words, record="recorded")
    elif fault == "swaps-the-seed":
        _relay(own_seed, lambda greeting: greeting[:5] + asked)
    elif fault == "keeps-hashes":  # the state of MD5 after each block is all that this needs
        _relay(seed_last, lambda greeting: greeting[:4] + b"\x20" + asked)
    elif fault == "falls-silent":
        os.write(1, Path("trial").read_bytes()[:5] + asked)
        sys.stdin.buffer.read()
    elif fault == "chatters":
        os.write(1, Path("trial").read_bytes()[:5] + asked)
        with suppress(OSError):
            while True:
                os.write(1, b"\x05\0\0\x0a\x1b[2J\n" * 1000)


if __name__ == "__main__":
    main(*sys.argv[1:])
