"""The packages of the `theory` extra, imported when first needed."""

from importlib import import_module
from typing import Any

from habeas.errors import HabeasError


def flint() -> Any:
    return _load("flint", "python-flint")


def matplotlib(part: str) -> Any:
    return _load(f"matplotlib.{part}", "matplotlib")


def _load(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise HabeasError(
            f"this needs {package}; in a checkout of Habeas, run `pip install '.[theory]'`"
        ) from None
