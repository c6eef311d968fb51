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

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ZIG = "ziglang==0.17.1"  # a C compiler with the libraries of every platform
# Some ARM boxes have pages of 32 KiB or more. Some have no floating point.
TARGETS = {
    "linux-x86_64": ["-target", "x86_64-linux-musl", "-static"],
    "linux-aarch64": ["-target", "aarch64-linux-musl", "-static", "-Wl,-z,max-page-size=65536"],
    "linux-armv7": ["-target", "arm-linux-musleabi", "-static", "-Wl,-z,max-page-size=65536"],
    "freebsd-x86_64": ["-target", "x86_64-freebsd"],
    "macos-x86_64": ["-target", "x86_64-macos"],
    "macos-aarch64": ["-target", "aarch64-macos"],
}
CPUS = {"linux-armv7": "generic+v7a"}
ALIASES = {"darwin": "macos", "amd64": "x86_64", "arm64": "aarch64", "armv7l": "armv7"}
EXTENSION = ["native", "native/minting", "native/binding"]
FLAGS = ["-std=gnu11", "-O3", "-Wall", "-Wextra", "-D_FILE_OFFSET_BITS=64"]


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


def build_prover(name: str, folder: Path) -> None:
    sources = sorted(glob("native/*.c") + glob("native/prover/*.c"))
    rest = [*FLAGS, "-s", "-pthread", "-DMAX_MAPPED=2", *sources, "-o", str(folder / name)]
    if CHOICE != "own":
        if not find_spec("ziglang"):
            sys.exit(f"the provers need `pip install {ZIG}`, or set HABEAS_PROVERS=own")
        target = [*TARGETS[name], f"-mcpu={CPUS.get(name, 'baseline')}"]
        subprocess.run([sys.executable, "-m", "ziglang", "cc", *target, *rest], check=True)
    elif not (folder / name).exists() or _is_older(folder / name):
        compiler = shlex.split(os.environ.get("CC", "cc"))
        if subprocess.run([*compiler, "-static", *rest]).returncode:  # there is no static libc
            subprocess.run([*compiler, *rest], check=True)


def _is_older(prover: Path) -> bool:
    return any(file.stat().st_mtime > prover.stat().st_mtime for file in Path("native").rglob("*"))


class BuildWithProvers(build_ext):
    def run(self) -> None:
        super().run()
        folder = Path("src" if self.inplace else self.build_lib, "habeas/provers")
        folder.mkdir(parents=True, exist_ok=True)
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda name: build_prover(name, folder), platforms()))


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
