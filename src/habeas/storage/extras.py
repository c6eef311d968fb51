"""Optional packages, and what to say when one is missing."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from habeas.errors import HabeasError


def install_hint(extra: str) -> str:
    return f"run `pip install '.[{extra}]'` in a checkout of Habeas"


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
