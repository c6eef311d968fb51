"""The packages of the `theory` extra, imported when first needed."""

from importlib import import_module
from typing import Any

from habeas.errors import HabeasError
from habeas.storage.extras import install_hint


def flint() -> Any:
    return _load("flint", "python-flint")


def matplotlib(part: str) -> Any:
    return _load(f"matplotlib.{part}", "matplotlib")


def _load(module: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise HabeasError(f"this needs {package}; {install_hint('theory')}") from None
