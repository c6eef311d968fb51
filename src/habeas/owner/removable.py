"""Locations that are often away. A command leaves out those that are, and says so."""

import os
import time
from dataclasses import replace

from habeas.errors import HostError, UsageError
from habeas.owner import sites
from habeas.owner.copies import Copy
from habeas.owner.results import AuditResult, LocationResult
from habeas.owner.session import Session
from habeas.owner.sites import Site
from habeas.storage.disks import disk_of
from habeas.text import show
from habeas.transport.location import Location


class Absentees:
    def __init__(self, session: Session) -> None:
        self._session, self._receipt = session, session.receipt
        self._removable = self._saved = sites.all_removable(self._receipt)
        self._away: dict[Site, str] = {}  # with why, if the host has said

    def declare(
        self, removable: sites.Locations, fixed: sites.Locations, used: list[Location]
    ) -> None:
        """Each must be recorded, or among those that the command uses."""
        receipt = self._receipt
        known = [*sites.recorded(receipt.head.locations), *used]
        added, dropped = (
            [_among(location, known) for location in sites.typed(given)]
            for given in (removable, fixed)
        )
        if added and (receipt.head.layout.is_spread or receipt.is_public):
            raise UsageError("--removable is for the whole copies of a private receipt; drop it")
        others = [at for at in self._removable if not any(map(at.same_as, added + dropped))]
        self._removable = others + added

    def save(self) -> None:
        if self._removable != self._saved and not self._session.dry_run:
            sites.REMOVABLE.write(self._receipt.vault, sites.record(self._removable))
            self._saved = self._removable

    def present(self, wanted: list[Site]) -> list[Site]:
        """If none is, the command cannot do what it is for."""
        recorded = sites.recorded(self._receipt.head.locations)
        doubtful = [
            site
            for site in wanted
            if any(map(site.location.same_as, self._removable))
            and any(map(site.location.same_as, recorded))
        ]
        if not doubtful:
            return wanted
        with self._session.copies(doubtful) as copies:
            self._away = {copy.site: copy.error or "" for copy in copies if _is_away(copy)}
            for copy in copies:
                if copy.site in self._away and not self._session.dry_run:
                    copy.ledger.note_away(time.time_ns())
        if len(self._away) == len(wanted):
            raise HostError(
                f"{' and '.join(show(site.location.given) for site in wanted)} "
                f"{'is' if len(wanted) == 1 else 'are'} away, so nothing was done; plug it in"
            )
        return [site for site in wanted if site not in self._away]

    def is_away(self, site: Site) -> bool:
        return site in self._away

    @property
    def warnings(self) -> tuple[str, ...]:
        """For a command that has no audit to say so."""
        return tuple(
            f"{show(site.location.given)} is away, and was not used" + (f": {why}" if why else "")
            for site, why in self._away.items()
        )

    def added_to(self, audit: AuditResult) -> AuditResult:
        """The verdict stays as it is."""
        more, warnings = [], []
        for site, why in self._away.items():
            since = self._session.copy(site).ledger.read().unreachable_since or time.time_ns()
            more.append(replace(unchecked(site.location), away_since=since))
            warnings += [f"{show(site.location.given)}: {why}"] if why else []
        return replace(
            audit, locations=(*audit.locations, *more), warnings=(*audit.warnings, *warnings)
        )


def unchecked(location: Location) -> LocationResult:
    return LocationResult(
        location=location.given,
        verdict="unchecked",
        files_proven=0,
        bytes_proven=0,
        bytes_sent=0,
        bytes_received=0,
    )


def _is_away(copy: Copy) -> bool:
    """A disk that is there and has lost its files is not away."""
    try:
        vacancy = copy.vacancy
        if vacancy and any(map(_is_content, copy.listing(b""))):
            return False
    except HostError:
        return False  # the audit says more
    if vacancy == "emptied":  # a folder of this machine's own disk can only leave as a whole
        own_disk = disk_of(os.fsencode(copy.receipt.vault.path))
        return not copy.is_there and copy.ledger.read().disk == own_disk
    return bool(copy.error or vacancy)


def _is_content(name: bytes) -> bool:
    """Others' hidden files turn up on a bare mount point too."""
    return name.startswith(b".habeas-") or not name.startswith(b".")


def _among(location: Location, known: list[Location]) -> Location:
    if (number := sites.index_of(location, known)) is None:
        names = ", ".join(dict.fromkeys(show(at.given) for at in known)) or "none"
        raise UsageError(f"{show(location.given)} is no location of this receipt; it has {names}")
    return known[number]
