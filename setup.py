"""The C extension, and the provers that are sent to hosts.

Each kernel names its own instruction set, so there is no global -march.
"""

import os
import platform
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

sys.path.insert(0, "scripts")
from musl import Zig, link_static

ZIG = "ziglang==0.17.1"  # a C compiler with the libraries of every platform
# Some ARM boxes have no floating point.
TARGETS = {
    "linux-x86_64": "x86_64-linux-musl",
    "linux-aarch64": "aarch64-linux-musl",
    "linux-armv7": "arm-linux-musleabi",
    "freebsd-x86_64": "x86_64-freebsd",
    "macos-x86_64": "x86_64-macos",
    "macos-aarch64": "aarch64-macos",
}
CPUS = {"linux-armv7": "generic+v7a"}
# Some have pages of 32 KiB or more.
LINKING = {name: ["-zmax-page-size=65536"] for name in ("linux-aarch64", "linux-armv7")}
ALIASES = {"darwin": "macos", "amd64": "x86_64", "arm64": "aarch64", "armv7l": "armv7"}
EXTENSION = ["native", "native/minting", "native/binding"]
FLAGS = ["-std=gnu11", "-O3", "-Wall", "-Wextra", "-D_FILE_OFFSET_BITS=64"]
PROVER = [*FLAGS, "-pthread", "-DMAX_MAPPED=2"]
PROVER += sorted(glob("native/*.c") + glob("native/prover/*.c"))

# "own" is the one for this machine, from its own compiler: quick to build, but larger.
CHOICE = os.environ.get("HABEAS_PROVERS") or (
    "linux" if sys.platform in ("linux", "darwin") else "own"
)


def platforms() -> list[str]:
    system, machine = platform.system().lower(), platform.machine()
    own = f"{ALIASES.get(system, system)}-{ALIASES.get(machine, machine)}"
    sets = {
        "linux": [name for name in TARGETS if name.startswith("linux")],
        "all": list(TARGETS),
        "own": [own] if own in TARGETS else [],
        "none": [],
    }
    chosen = sets.get(CHOICE, CHOICE.split(","))
    if not set(chosen) <= set(TARGETS):
        sys.exit(f"HABEAS_PROVERS takes {', '.join(sets)}, or some of {','.join(TARGETS)}")
    return chosen


def build_own(prover: Path) -> None:
    command = [*shlex.split(os.environ.get("CC", "cc")), *PROVER, "-s", "-o", str(prover)]
    if subprocess.run([*command, "-static"]).returncode:  # there is no static libc
        subprocess.run(command, check=True)


def build_with_zig(prover: Path, scratch: Path) -> None:
    if not (package := find_spec("ziglang")):
        sys.exit(f"the provers need `pip install {ZIG}`, or set HABEAS_PROVERS=own")
    name = prover.name
    zig = Zig(Path(package.origin).parent, TARGETS[name], CPUS.get(name, "baseline"), scratch)
    if name.startswith("linux"):
        link_static(zig, PROVER, LINKING.get(name, []), prover)
    else:
        zig.cc(*PROVER, "-s", "-o", prover)


class BuildWithProvers(build_ext):
    def run(self) -> None:
        super().run()
        folder = Path("src" if self.inplace else self.build_lib, "habeas/provers")
        provers = [folder / name for name in platforms()]
        folder.mkdir(parents=True, exist_ok=True)
        self._remove_stale(folder)
        with TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
            if CHOICE == "own":
                list(pool.map(build_own, [path for path in provers if not path.exists()]))
            else:
                list(pool.map(lambda path: build_with_zig(path, Path(scratch)), provers))

    def _remove_stale(self, folder: Path) -> None:
        """All in build/ would be shipped. A checkout keeps what is current, for the slow tests."""
        changed = max(map(os.path.getmtime, glob("native/**/*.[ch]", recursive=True)))
        for prover in folder.iterdir():
            if not self.inplace or prover.stat().st_mtime < changed:
                prover.unlink()


setup(
    ext_modules=[
        Extension(
            "habeas.field._native",
            sources=sorted(file for folder in EXTENSION for file in glob(f"{folder}/*.c")),
            depends=sorted(file for folder in EXTENSION for file in glob(f"{folder}/*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            extra_compile_args=[*FLAGS, "-fvisibility=hidden"],
            py_limited_api=True,
        )
    ],
    cmdclass={"build_ext": BuildWithProvers},
    setup_requires=[ZIG] if CHOICE not in ("own", "none") else [],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
