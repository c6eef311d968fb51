"""The C kernels outside Python: for ARM under an emulator, and here under the sanitizers."""

import os
import platform
import random
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from support import CHECKOUT, need
from support.oracle import VECTORS, gmac_fingerprint, message, vector_file

from habeas.field import _native, reference

pytestmark = pytest.mark.slow

NATIVE = CHECKOUT / "native"
SOURCES = [
    CHECKOUT / "tests/native/driver.c",
    *(NATIVE / f"{name}.c" for name in ("field", "dispatch", "portable")),
    *(NATIVE / f"{name}.c" for name in ("pclmul", "vpclmul", "pmull")),
]


def cases():
    rng = random.Random(2)
    for case in VECTORS["multiply"]:
        yield f"horner x{case['a']} x{case['b']}", case["product"]
    for case in VECTORS["fingerprint"]:
        data = message(vector_file(0, case["length"]))
        yield f"horner x{case['point']} x{data.hex()}", case["fingerprint"]
    for case in VECTORS["proof"]:
        size, files = case["block_size"], [vector_file(*f) for f in enumerate(case["sizes"])]
        blocks = [data[at : at + size] for data in files for at in range(0, len(data), size)]
        words, power = [], reference.ONE
        for block, tag in zip(blocks, case["tags"], strict=True):
            yield f"tags x{case['secret']} {size} x{block.hex()}", tag
            power = reference.multiply(power, bytes.fromhex(case["point"]))
            words += [f"x{power.hex()}", f"x{block.ljust(size, bytes(1)).hex()}"]
        yield f"combine {' '.join(words)}", case["proof"]
    for _ in range(100):
        data = rng.randbytes(rng.randrange(1 << rng.randrange(1, 15)))
        point, expected = gmac_fingerprint(rng.randbytes(32), data)
        yield f"horner x{point.hex()} x{message(data).hex()}", expected.hex()
    for count in range(1, 20):
        factors = [rng.randbytes(16) for _ in range(count)]
        rows = [rng.randbytes(rng.randrange(40, 200)) for _ in range(count)]
        words = [f"x{part.hex()}" for pair in zip(factors, rows, strict=True) for part in pair]
        yield f"combine {' '.join(words)}", reference.combine(factors, rows).hex()


def build(compiler, *flags):
    command = [need(compiler), "-Wall", "-Wextra", "-Werror", f"-I{NATIVE}", *flags]
    subprocess.run([*command, *SOURCES, "-o", "driver"], check=True)


def check(*command):
    questions, answers = zip(*cases(), strict=True)
    done = subprocess.run(command, input="\n".join(questions), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.split() == list(answers)


def test_arm_kernels():
    compiler = "cc" if platform.machine() == "aarch64" else "aarch64-linux-gnu-gcc"
    build(compiler, "-O3", "-static")
    for kernel in ("pmull", "portable"):
        check(need("qemu-aarch64"), "./driver", kernel)


def test_kernels_under_the_sanitizers():
    build("cc", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    for kernel in _native.kernels():
        check("./driver", kernel)


if platform.machine() == "x86_64":

    @pytest.mark.parametrize(("cpu", "usable"), [("core2duo", 1), ("Westmere", 2)])
    def test_an_old_processor_runs_only_what_it_has(cpu, usable):
        build("cc", "-O3", "-static")
        for rank, kernel in enumerate(["portable", "pclmul", "vpclmul"]):
            command = [need("qemu-x86_64"), "-cpu", cpu, "./driver", kernel]
            if rank < usable:
                check(*command)
            else:
                assert subprocess.run(command, stdin=subprocess.DEVNULL).returncode == 2


def test_the_extension_under_the_sanitizers(tmp_path):
    """The read and write loops and the binding, through the suites that exercise them."""
    shutil.copytree(CHECKOUT / "src/habeas", "habeas", ignore=shutil.ignore_patterns("*.so"))
    flags = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-shared", "-fPIC"]
    flags += ["-Wall", "-Wextra", "-Werror", f"-I{sysconfig.get_path('include')}"]
    sources = [*NATIVE.glob("*.c"), *NATIVE.glob("minting/*.c"), *NATIVE.glob("binding/*.c")]
    subprocess.run(
        [need("gcc"), *flags, *sources, "-o", "habeas/field/_native.abi3.so"], check=True
    )
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    env = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    env |= {"PYTHONPATH": f"{tmp_path}:{CHECKOUT}/tests"}
    script = CHECKOUT / "tests/native/workout.py"
    done = subprocess.run(
        [sys.executable, script], env=os.environ | env, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr, done.stdout) == (0, "", f"{tmp_path}/habeas/field\n")


def test_the_native_code_can_be_loaded_under_musl():
    """Its loader refuses the kind of thread-local storage that is set aside at start-up."""
    Path("load.c").write_text(
        "#include <dlfcn.h>\n#include <stdio.h>\n"
        'int main(void) { return !dlopen("./native.so", RTLD_NOW) && puts(dlerror()); }\n'
    )
    sources = sorted(NATIVE.glob("*.c"))
    subprocess.run([need("musl-gcc"), "-shared", "-fPIC", *sources, "-o", "native.so"], check=True)
    subprocess.run(["musl-gcc", "load.c", "-o", "load"], check=True)
    subprocess.run(["./load"], check=True)
