"""How often a spread's hosts were changed, so that an old copy of its receipt shows as old."""

import os

import msgspec

from habeas.receipts.slots import Role, Slot
from habeas.receipts.vault import Vault

_KEPT = 256


class Generations(msgspec.Struct):
    """Each has a random mark, as two copies of a receipt may both go on from one number."""

    number: int = 0
    marks: list[str] = []  # of the latest ones, oldest first

    @property
    def mark(self) -> str:
        return self.marks[-1] if self.marks else ""

    def next(self) -> "Generations":
        return Generations(self.number + 1, [*self.marks, os.urandom(4).hex()][-_KEPT:])

    def include(self, number: int, mark: str) -> bool:
        """Whether this is the present generation, or one that led to it."""
        age = self.number - number
        return age >= len(self.marks) or (age >= 0 and self.marks[-1 - age] == mark)


_SLOT = Slot(Role.GENERATIONS, Generations)


def read(vault: Vault) -> Generations:
    return _SLOT.read(vault) or Generations()


def advance(vault: Vault) -> None:
    """Before any host hears of it."""
    _SLOT.write(vault, read(vault).next())
