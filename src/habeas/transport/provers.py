"""The static provers that this install carries, one for each platform of a host."""

import os

from habeas.errors import UsageError
from habeas.text import show

# With what `uname -sm` prints there, as patterns of the shell. A 32-bit system on a 64-bit
# kernel runs the 64-bit prover, unless it hides that kernel behind armv8l.
PLATFORMS = {
    "linux-x86_64": '"Linux x86_64"',
    "linux-aarch64": '"Linux aarch64"|"Linux arm64"',
    "linux-armv7": '"Linux armv7"*|"Linux armv8l"',
    "freebsd-x86_64": '"FreeBSD amd64"',
    "macos-x86_64": '"Darwin x86_64"',
    "macos-aarch64": '"Darwin arm64"',
}
REINSTALL = "reinstall Habeas here with HABEAS_PROVERS=all"

_FOLDER = os.path.join(os.path.dirname(os.path.dirname(__file__)), "provers")


def carried() -> list[str]:
    return [name for name in PLATFORMS if os.path.isfile(os.path.join(_FOLDER, name))]


def program(platform: str) -> bytes:
    if platform not in PLATFORMS:
        raise UsageError(f"'{show(platform)}' is no platform; choose from {', '.join(PLATFORMS)}")
    if platform not in carried():
        raise UsageError(f"this install has no prover for {platform}; {REINSTALL}")
    with open(os.path.join(_FOLDER, platform), "rb") as file:
        return file.read()
