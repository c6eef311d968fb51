"""GF(2^128) on the fastest kernel at hand. `reference` defines what each function means."""

import os

from habeas.field import reference
from habeas.field._native import combine, horner, multiply, power, tags, weigh
from habeas.field.reference import ONE, ZERO, add

__all__ = [
    "ELEMENT",
    "ONE",
    "ZERO",
    "add",
    "combine",
    "horner",
    "multiply",
    "power",
    "random_element",
    "reference",
    "tags",
    "weigh",
]

ELEMENT = 16


def random_element() -> bytes:
    """Uniform and nonzero, from the operating system."""
    while (element := os.urandom(ELEMENT)) == ZERO:
        pass
    return element
