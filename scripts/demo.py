"""Put a real folder on a host with nothing installed, audit it, flip one bit, and audit again."""

import os
import random
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

HABEAS = [str(Path(sys.executable).with_name("habeas"))]
# Stands in for ssh: it runs the remote command, its last argument, on this machine. That host has
# a home of its own, and a few of the system's programs.
LOCAL_SSH = (
    """sh -c 'for last; do :; done; exec env -i HOME="$PWD/home" PATH="$PWD/bin" """
    """sh -c "$last"' ssh"""
)
PROGRAMS = "sh uname id ls mkdir touch dd cat chmod mv rm find"


def make_host(scratch: Path) -> None:
    (scratch / "home").mkdir()
    (scratch / "bin").mkdir()
    for name in PROGRAMS.split():
        (scratch / "bin" / name).symlink_to(shutil.which(name) or sys.exit(f"demo: needs {name}"))


def habeas(*arguments: str, expect: int, scratch: Path) -> None:
    print(f"\n$ habeas {shlex.join(arguments)}", flush=True)
    status = subprocess.call([*HABEAS, *arguments, "--ssh", LOCAL_SSH], cwd=scratch)
    print(f"(exit status {status})")
    if status != expect:
        sys.exit(f"demo: expected exit status {expect}")


def flip_a_bit(copy: Path) -> None:
    files = [path for path in copy.rglob("*") if path.is_file() and not path.is_symlink()]
    victim = max(files, key=lambda path: path.stat().st_size)
    if not victim.stat().st_size:
        sys.exit("demo: every file is empty, so there is no bit to flip; choose another DIR")
    at = random.randrange(victim.stat().st_size)
    victim.chmod(0o600)  # the copy has the source's mode, which may be read-only
    with victim.open("r+b") as file:
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, at)[0] ^ 1]), at)
    print(f"\nFlipped one bit in byte {at} of the host's {str(victim.relative_to(copy))!r}.")


def main() -> None:
    default = Path(sysconfig.get_path("stdlib"), "encodings")
    source = Path(os.environ.get("HABEAS_DEMO_DIR") or default).expanduser().absolute()
    if not source.is_dir():
        sys.exit(f"demo: {str(source)!r} is not a folder; give one with DIR=")
    with tempfile.TemporaryDirectory(prefix="habeas-demo-") as name:
        scratch = Path(name)
        make_host(scratch)
        print("The host is a scratch folder on this machine, and has nothing installed.")
        habeas("put", str(source), "demo.receipt", "host:copy", expect=0, scratch=scratch)
        habeas("audit", "demo.receipt", expect=0, scratch=scratch)
        flip_a_bit(scratch / "copy")
        habeas("audit", "demo.receipt", expect=3, scratch=scratch)


if __name__ == "__main__":
    main()
