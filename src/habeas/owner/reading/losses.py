"""Reporting files that could not be had, without blaming the data for what a host refused."""

from habeas.owner.observer import Observer
from habeas.owner.results import Finding


class Losses:
    def __init__(self, observer: Observer) -> None:
        self._observer = observer
        self.hindrance: Finding | None = None  # the first

    def report(self, loss: Finding, hindrance: Finding | None) -> None:
        """A `hindrance` comes first, and once."""
        if hindrance:
            if not self.hindrance:
                self.hindrance = hindrance
                self._observer.found(hindrance)
            loss = Finding("unproven", loss.location, loss.path, detail="it could not be fetched")
        self._observer.found(loss)
