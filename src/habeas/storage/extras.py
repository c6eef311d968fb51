"""Optional packages, and what to say when one is missing."""

import os
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from habeas.errors import HabeasError


def install_hint(extra: str) -> str:
    """It names the extra's own packages: Habeas is on no index, and its checkout may be gone."""
    if packages := _packages(extra):
        return f"run `{installer()} {shlex.join(packages)}`"
    return f"run `{installer()} '.[{extra}]'` in a checkout of Habeas"


def installer() -> str:
    """The start of a command that adds packages to the install that is running."""
    from importlib.util import find_spec

    if os.path.exists(os.path.join(sys.prefix, "pipx_metadata.json")):
        return shlex.join(["pipx", "inject", os.path.basename(sys.prefix)])
    if _is_made_by_uv() and not find_spec("pip"):
        return shlex.join(["uv", "pip", "install", "--python", sys.executable])
    return shlex.join([sys.executable, "-m", "pip", "install"])


def _is_made_by_uv() -> bool:
    try:
        with open(os.path.join(sys.prefix, "pyvenv.cfg"), "rb") as file:
            return any(line.startswith(b"uv =") for line in file)
    except OSError:
        return False


def _packages(extra: str) -> list[str]:
    from importlib import metadata

    try:
        requirements = metadata.requires("habeas") or []
    except metadata.PackageNotFoundError:
        return []
    packages = []
    for package, _, marker in (line.partition(";") for line in requirements):
        if re.search(rf"extra == .{extra}\b", marker):
            own = re.fullmatch(r"habeas\[(.*)\]", package.strip())
            packages += (
                [name for other in own[1].split(",") for name in _packages(other)]
                if own
                else [package.strip()]
            )
    return packages


@contextmanager
def needing(extra: str, purpose: str) -> Iterator[None]:
    """Goes around the import."""
    try:
        yield
    except ImportError:
        hint = install_hint(extra)
        if extra == "public" and sys.version_info >= (3, 14):  # as in pyproject.toml
            hint = "its library, coincurve, is made for Python 3.13 or older, so install with that"
        raise HabeasError(f"{purpose} needs the {extra} extra; {hint}") from None
