"""Making sure, before any write, that a spread's hosts are who the receipt takes them for."""

from collections import Counter
from collections.abc import Iterator
from itertools import islice

from habeas import field
from habeas.entries import Entry, is_note, note_of
from habeas.errors import HabeasError, HostError
from habeas.field import ELEMENT, ZERO
from habeas.owner.auditing.damage import Damage, Harm
from habeas.owner.copies import Copy
from habeas.owner.expected import Expected
from habeas.owner.session import Session
from habeas.owner.sites import ORIGINAL
from habeas.owner.spreading import notes
from habeas.owner.spreading.notes import Note
from habeas.receipts import generations
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Meter
from habeas.text import show

_SAMPLES = 16  # blocks read from a host that has no note


def recognise(session: Session, hosts: list[Copy]) -> list[Note | None]:
    """Each host's note. Raises if the hosts are swapped, or newer than the receipt."""
    receipt = session.receipt

    def one(copy: Copy) -> tuple[Note | None, str | None]:
        if not receipt.head.layout.is_spread or copy.error or copy.piece == ORIGINAL:
            return None, None
        note = notes.read(copy)
        return note, notes.objection(copy, note) if note else _objection(copy, receipt)

    found = session.at_once(one, hosts)
    for _, why in found:
        if why:
            raise HabeasError(f"nothing was written, as {why}")
    return [note for note, _ in found]


def check_is_damage(receipt: Receipt, hosts: list[Copy], damage: Damage) -> None:
    """Raises if what an audit found is no damage, but something that the notes do not show.

    Pieces may have been swapped without their notes. And where there are no generations yet,
    pieces that fit each other are a newer version.
    """
    if not receipt.head.layout.is_spread:
        return
    for copy in (hosts[nth] for nth in sorted(damage.harmed)):
        if why := _objection(copy, receipt):
            raise HabeasError(f"nothing was written, as {why}")
    if generations.read(receipt.vault).number:
        return
    for entry, harms in damage.by_entry(receipt):
        if entry.is_file and _is_other_version(receipt, hosts, entry, harms):
            why = notes.outdated(show(entry.path), receipt)
            raise HabeasError(f"nothing was written, as {why}, or go back with repair --overwrite")


def _objection(copy: Copy, receipt: Receipt) -> str | None:
    """By its blocks."""
    try:
        votes = _votes(copy, receipt)
        names = [] if votes or receipt.head.file else copy.storage.list_folder(b"").paths
    except (HostError, OSError):  # it is not there, or does not allow reads
        return None
    if votes and votes[copy.piece] < max(votes.values()):
        return notes.swapped(copy, votes.most_common(1)[0][0])
    found = set(filter(is_note, names))
    if (
        found
        and note_of(receipt.head.label) not in found
        and generations.read(receipt.vault).number
    ):
        return f"{show(copy.location.given)} is a host of another spread; check which disk it is"
    return None


def _votes(copy: Copy, receipt: Receipt) -> Counter[int]:
    """For each piece, how many of the blocks that were read are its own. Zeros fit anywhere."""
    head = receipt.head
    votes = Counter[int]()
    pieces = [Expected(receipt, piece) for piece in range(head.layout.hosts)]
    for there, entry, stripe in islice(_samples(copy, receipt), _SAMPLES):
        tag = field.tags(head.secret, head.block_size, _block(copy, there, stripe, head.block_size))
        if tag.strip(ZERO):
            votes.update(one.piece for one in pieces if one.tags(entry, stripe, 1) == tag)
    return votes


def _samples(copy: Copy, receipt: Receipt) -> Iterator[tuple[Entry, Entry, int]]:
    """Of each file that the host has something of, the first and the last stripe with data."""
    head, staged = receipt.head, receipt.staged
    files = (e for e in receipt.pages.entries() if e.size and e.path not in staged)
    while copy.storage.found != "nothing" and (batch := list(islice(files, 256))):
        for entry, there in zip(batch, copy.storage.describe([e.path for e in batch]), strict=True):
            if isinstance(there, Entry) and there.size:
                tags = receipt.pages.all_tags(entry)
                width = ELEMENT * head.layout.data
                first = len(tags) - len(tags.lstrip(ZERO))
                last = len(tags.rstrip(ZERO)) - 1
                if last >= 0:
                    for stripe in {first // width, last // width}:
                        yield there, entry, stripe


def _block(copy: Copy, there: Entry, stripe: int, block_size: int) -> bytes:
    offset = min(stripe * block_size, there.size)
    extent = (there.path, there.size, offset, min(block_size, there.size - offset), 0)
    return bytes(copy.storage.read([extent], block_size, Meter()).value)


def _is_other_version(receipt: Receipt, hosts: list[Copy], entry: Entry, harms: list[Harm]) -> bool:
    """An edit changes a data piece and every parity piece, and they then agree with each other."""
    layout, block_size = receipt.head.layout, receipt.head.block_size
    changed = {hosts[harm.nth].piece for harm in harms if harm.kind in ("damaged", "resized")}
    if not changed or min(changed) >= layout.data:
        return False
    found = {
        copy.piece: (copy, there)
        for copy in hosts
        if not copy.error
        for there in copy.storage.describe([entry.path])
        if isinstance(there, Entry) and there.is_file
    }
    if any(piece >= layout.data and piece not in changed for piece in found):
        return False
    if len(found) < layout.hosts or not layout.parity:
        # No equation is left to check. But a put gives all pieces one time.
        times = {there.mtime for _, there in found.values()}
        return len(found) > 1 and len(times) == 1 and times.pop() > entry.mtime
    size = sum(found[piece][1].size for piece in range(layout.data))
    if any(there.size != layout.piece_size(size, piece) for piece, (_, there) in found.items()):
        return False
    stripe = min(harm.ranges[0][0] if harm.ranges else 0 for harm in harms) // block_size
    blocks = [_block(*found[piece], stripe, block_size) for piece in range(layout.hosts)]
    parity = field.combine(layout.row(layout.data), blocks[: layout.data]).rstrip(b"\0")
    return parity == blocks[layout.data].rstrip(b"\0") and (bool(parity) or 0 < size != entry.size)
