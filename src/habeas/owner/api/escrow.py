"""Leaving a receipt, encrypted, with its hosts; and fetching it from there."""

import os
from dataclasses import dataclass
from itertools import product

from habeas import field
from habeas.errors import HabeasError, UsageError
from habeas.owner import sites
from habeas.owner.api.arguments import Seconds, session_for, waits
from habeas.owner.escrowing.depositing import deposit
from habeas.owner.escrowing.fetching import Fetch, check_is_free
from habeas.owner.escrowing.keys import Key, read_key
from habeas.owner.escrowing.places import places_of, standing
from habeas.owner.results import Escrowed, Finding, OnFinding
from habeas.owner.session import Session
from habeas.receipts.escrow import ESCROW, Chosen, Escrow
from habeas.receipts.receipt import Receipt
from habeas.route import Prover, Route
from habeas.text import pasteable, show
from habeas.transport.location import Location
from habeas.transport.routes import as_typed
from habeas.transport.settings import DEFAULT_TIMEOUT


@dataclass(frozen=True, kw_only=True)
class EscrowResult:
    """True if the escrow is current everywhere; after a fetch, if the newest one was fetched.

    `fetched` is the copy that the receipt came from, and None if none was sound. `files_unknown`
    counts the hosts' files that it lacks or knows in another version; `findings` names them.
    """

    is_done: bool
    locations: tuple[Escrowed, ...] = ()
    key_made: bool = False
    fetched: Escrowed | None = None
    files: int = 0
    size: int = 0
    files_unknown: int = 0
    findings: tuple[Finding, ...] = ()
    warnings: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.is_done


@waits
def escrow(
    receipt: sites.PathLike,
    key_file: sites.PathLike | None = None,
    *,
    at: sites.Locations = (),
    sources: sites.Locations = (),
    off: bool = False,
    ssh: str | None = None,
    remote_command: str | None = None,
    prover: Prover = "auto",
    timeout: Seconds = DEFAULT_TIMEOUT,
    wait: Seconds | None = None,
    on_finding: OnFinding | None = None,
) -> EscrowResult:
    """Leave `receipt`, encrypted, at its recorded locations or at those in `at`.

    `key_file` has an age identity, and is made if there is none. From then on, each function that
    changes the receipt does this again with no key, and warns with `NotEscrowed` where it cannot.
    `off` ends that, and touches no host.

    With `sources`, a lost receipt is fetched from there instead. It must not exist.
    """
    session = session_for(ssh, remote_command, prover, timeout, on_finding=on_finding)
    chosen, hosts = sites.typed(at), sites.typed(sources)
    path, key = os.fspath(receipt), None if key_file is None else os.fspath(key_file)
    if bool(chosen) + bool(hosts) + off > 1:
        raise UsageError("--at, --from and --off do not go together; choose one")
    for location in (*chosen, *hosts):
        location.check_is_not_rsync()
    sites.keep_apart(path, [*chosen, *hosts])
    with session:
        if hosts:
            return _fetch(session, path, key, hosts)
        if not os.path.lexists(path):
            raise HabeasError(
                f"there is no receipt {show(path)}; check the name, or fetch a lost one with --from"
            )
        opened = session.use(Receipt(path, write=True), escrows=False)
        if off:
            _end(opened)
            return EscrowResult(is_done=True, files=opened.pages.files, size=opened.pages.size)
        key_made = _set_up(session, key, chosen)
        troubles = deposit(opened, session.reach, is_named=bool(chosen))
        return EscrowResult(
            is_done=not troubles,
            locations=standing(opened),
            key_made=key_made,
            files=opened.pages.files,
            size=opened.pages.size,
            warnings=tuple(troubles),
        )


def _set_up(session: Session, key_file: str | None, chosen: list[Location]) -> bool:
    """True if the key was made."""
    receipt, reach = session.receipt, session.reach
    name, copies = receipt.vault.name, sites.recorded(receipt.head.locations)
    known = ESCROW.read(receipt.vault)
    is_new = known is None and key_file is not None and not os.path.lexists(key_file)
    key = None if key_file is None else Key() if is_new else read_key(key_file)
    if known is None:
        if key is None:
            raise UsageError(f"{name} has no escrow yet; name a key, new or old, with --key-file")
        id = os.urandom(8).hex()
        known = Escrow(id, key.recipient, key.mac_key(id), field.random_element())
    elif key and key.recipient != known.recipient:
        raise HabeasError(
            f"the escrow of {name} is under another key; name that one or none, or to change keys "
            f"run `{pasteable('escrow', receipt.vault.given, '--off')}` first"
        )
    if chosen:
        known.at = [
            Chosen(
                row,
                any(map(at.same_as, copies)),
                as_typed(at, Route(), reach.ssh, reach.remote_command),
            )
            for at, row in zip(chosen, sites.record(chosen), strict=True)
        ]
    places = [place.location for place in places_of(receipt, known)]
    if not places:
        raise UsageError(f"{name} has no location for an escrow; name one with --at")
    source = os.fsdecode(receipt.head.source)
    local = sites.parsed([source] if source.startswith("/") else [])
    for at, folder in product(chosen, local):
        if (
            at.is_local
            and sites.contains(folder.path, at.path)
            and not any(map(at.same_as, copies))
        ):
            raise UsageError(
                f"{show(at.given)} lies inside the source, and would be lost with it; "
                "name another place"
            )
    if key and key_file:
        sites.keep_apart(key_file, [*local, *copies, *places])
        known.key_size, known.key_digest = len(key.content), known.digest(key.content)
        if is_new:
            key.save(key_file)
    ESCROW.write(receipt.vault, known)
    return is_new


def _end(receipt: Receipt) -> None:
    vault = receipt.vault
    if known := ESCROW.read(vault):
        with vault.transaction():
            for blob in known.known.values():
                vault.remove(blob)
            ESCROW.write(vault, None)


def _fetch(
    session: Session, path: str, key_file: str | None, hosts: list[Location]
) -> EscrowResult:
    if key_file is None:
        raise UsageError("--from needs the key; name it with --key-file")
    check_is_free(path)
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise HabeasError(f"the folder of {show(path)} does not exist; make it, or name another")
    with Fetch(path, read_key(key_file), session.reach, session.observer) as fetch:
        offer = fetch.run(hosts)
    if offer is None:
        return EscrowResult(is_done=False, warnings=tuple(fetch.warnings))
    size = len(offer.text) + sum(part.size for part in offer.vouched.parts)
    with Receipt(path) as opened:
        return EscrowResult(
            is_done=fetch.is_newest,
            locations=standing(opened),
            fetched=Escrowed(
                offer.at.location.given,
                "current" if fetch.is_newest else "behind",
                offer.vouched.time,
                size,
            ),
            files=opened.pages.files,
            size=opened.pages.size,
            files_unknown=fetch.files_unknown,
            findings=session.observer.findings,
            warnings=tuple(fetch.warnings),
        )
