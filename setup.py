"""The C extension. Each kernel names its own instruction set, so there is no global -march."""

from glob import glob

from setuptools import Extension, setup

setup(
    ext_modules=[
        Extension(
            "habeas.field._native",
            sources=sorted(glob("native/*.c") + glob("native/binding/*.c")),
            depends=sorted(glob("native/*.h") + glob("native/binding/*.h")),
            define_macros=[("Py_LIMITED_API", "0x030B0000"), ("_FILE_OFFSET_BITS", "64")],
            extra_compile_args=["-std=gnu11", "-O3", "-Wall", "-Wextra", "-fvisibility=hidden"],
            py_limited_api=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
