"""Optional packages, and what to say when one is missing."""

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
        raise HabeasError(f"{purpose} needs the {extra} extra; {install_hint(extra)}") from None
