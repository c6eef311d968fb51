"""Link a static Linux program with zig, compiling only those files of musl that it needs.

Left to itself, zig compiles all of musl for each target, which is most of an install's time. Here
the linker says which symbols it lacks, the files that define them are compiled, and so on until
it lacks none. The layout of zig's library is that of the version which setup.py pins.
"""

import os
import re
import subprocess
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# So that the linker drops, and asks nothing for, what is never called.
SECTIONS = ["-ffunction-sections", "-fdata-sections"]
# What musl's code takes for granted.
LIBC_FLAGS = [
    *("-std=c99", "-ffreestanding", "-fno-builtin", "-fno-strict-aliasing", "-frounding-math"),
    *("-ffp-contract=off", "-D_XOPEN_SOURCE=700", "-Os", "-w"),
]
# musl starts each definition in the first column, or else it is an alias or in assembly.
DEFINITIONS = [
    re.compile(pattern, re.MULTILINE)
    for pattern in (
        r"^(?!static|typedef)(?:\w[\w *]*[ *])?(\w+) ?\([^;{]*\)\s*\{",
        r"^(?!static|typedef|extern)\w[\w *]*[ *](\w+)(?:\[\w*\])*\s*[=;,]",
        r"^weak_alias ?\((?!dummy)\w+, *(\w+)\)",
        r"^\s*\.(?:globa?l|weak)\s+(\w+)",
    )
]
# Its headers give some symbols a second name: on 32 bits, each function that takes a time.
RENAMED = re.compile(r"^(?:__REDIR\(|#define )(\w+),? (__\w+)\)?;?$", re.MULTILINE)
# musl takes the size of its threads' stacks from the program's. This is what zig would set.
LINK = ["ld.lld", "-static", "-s", "--gc-sections", "--error-limit=0", "-zstack-size=16777216"]


class Zig:
    """The compiler in `home`, for one target. Targets may share the folder `scratch`."""

    def __init__(self, home: Path, target: str, cpu: str, scratch: Path) -> None:
        self.home, self.cache, self.scratch = home, scratch / "cache", scratch / target
        self.scratch.mkdir()
        self.arch = target.partition("-")[0]
        self.target = ["-target", target, f"-mcpu={cpu}"]

    def run(self, *words: str | Path, **options) -> subprocess.CompletedProcess:
        # Its own cache would only grow: it goes by zig's path, which is new with each install.
        caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(self.cache))
        return subprocess.run([self.home / "zig", *words], env=os.environ | caches, **options)

    def cc(self, *words: str | Path) -> None:
        self.run("cc", *self.target, *words, check=True)

    def compile(self, name: str, *words: str | Path) -> Path:
        """All of the sources among `words`, into one object."""
        self.cc("-c", "-g0", *SECTIONS, *words, "-o", path := self.scratch / f"{name}.o")
        return path

    def runtime(self, name: str) -> Path:
        """A part of the C library that zig has in its own language."""
        path = self.scratch / f"{name}.o"
        flags = ["-lc", "-OReleaseFast", "-fstrip", "-fno-builtin", *SECTIONS, f"-femit-bin={path}"]
        self.run("build-obj", *self.target, *flags, self.home / f"lib/{name}.zig", check=True)
        return path


def definers(musl: Path, arch: str) -> dict[str, Path]:
    """The file for each symbol. One that is written for `arch` replaces its general namesake."""
    files = {(path.parent, path.stem): path for path in musl.glob("src/*/*.c")}
    for path in musl.glob(f"src/*/{arch}/*.[csS]"):
        files[path.parent.parent, path.stem] = path
    found = defaultdict(list)
    for path in sorted(files.values()):
        text = path.read_text(errors="replace")
        # Such a file may fall back on the general one.
        for other in re.findall(r'^#include "(\.\./\w+\.c)"', text, re.MULTILINE):
            text += (path.parent / other).read_text(errors="replace")
        for symbol in {path.stem}.union(*(pattern.findall(text) for pattern in DEFINITIONS)):
            found[symbol].append(path)
    chosen = {symbol: min(found[symbol], key=lambda p: p.stem != symbol) for symbol in found}
    for header in [*musl.glob("include/**/*.h"), *musl.glob("src/*/*.h")]:
        for name, second in RENAMED.findall(header.read_text(errors="replace")):
            if name in chosen:
                chosen.setdefault(second, chosen[name])
    return chosen


def link_static(zig: Zig, arguments: list[str], linker_flags: list[str], program: Path) -> None:
    """`arguments` are the program's sources, and the flags to compile them with."""
    musl = zig.home / "lib/libc/musl"
    folders = (f"arch/{zig.arch}", "arch/generic", "src/include", "src/internal", "include")
    libc_flags = [*LIBC_FLAGS, *(f"-I{musl / folder}" for folder in folders)]
    with ThreadPoolExecutor() as pool:
        runtimes = pool.map(zig.runtime, ("c", "compiler_rt"))
        start = zig.compile("start", *libc_flags, "-DCRT", musl / "crt/crt1.c")
        objects = [start, zig.compile("program", *arguments), *runtimes]

    link = [*LINK, *linker_flags]
    known, compiled = definers(musl, zig.arch), set()
    while True:
        done = zig.run(*link, *objects, "-o", program, capture_output=True, text=True)
        if not done.returncode:
            return
        lacking = re.findall(r"undefined (?:hidden )?symbol: (\w+)", done.stderr)
        files = {known[symbol] for symbol in lacking if symbol in known} - compiled
        if not files:
            hint = "If musl has such a symbol, DEFINITIONS in scripts/musl.py must find it.\n"
            raise SystemExit(f"cannot link {program.name}:\n{done.stderr}{hint if lacking else ''}")
        compiled |= files
        objects.append(zig.compile(f"libc-{len(objects)}", *libc_flags, *sorted(files)))
