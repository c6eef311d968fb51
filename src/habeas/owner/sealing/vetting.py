"""What a revision asks of a manifest while it walks the source."""

from typing import Protocol

from habeas.entries import Entry
from habeas.owner.source import Skipped


class Vetting(Protocol):
    def meet(self, entry: Entry, skipped: Skipped) -> None:
        """Hears of every entry of the source."""

    def wants(self, entry: Entry, unchanged: bool) -> bool:
        """Whether the file is to be read and compared with the manifest."""

    def lists(self, path: bytes) -> bool: ...
