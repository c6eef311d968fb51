"""What recovery data can do now: how much it protects, what it bears, and what it can mend."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from itertools import groupby

from habeas.errors import HabeasError
from habeas.owner.expected import Expected
from habeas.owner.protecting.atlas import Atlas
from habeas.owner.proving.stretches import parts
from habeas.owner.results import Mendable, Protection
from habeas.owner.scratch import Scratch
from habeas.receipts.history import Record
from habeas.receipts.receipt import Receipt
from habeas.receipts.recovery_file import RecoveryFile, label_of
from habeas.receipts.recovery_note import RECOVERY_NOTE, Cover, RecoveryNote
from habeas.schemes import recovery

# These name a whole file or range, of which much may still be there.
_VAGUE = ("resized", "unproven")


def outlook(
    receipt: Receipt, note: RecoveryNote, records: list[tuple[str, Record]], *, remember: bool
) -> Protection:
    """`records` are those of the locations, by name. No host is asked."""
    path = os.fsdecode(note.path)
    size = receipt.pages.size
    harmed = [(at, record) for at, record in records if any(m.is_harm for m in record.marks)]
    with ExitStack() as stack:
        try:
            file = stack.enter_context(RecoveryFile(path, label_of(receipt.head.secret)))
        except HabeasError as error:
            return Protection(recovery_file=path, bytes_unprotected=size, trouble=str(error))
        cover = note.cover
        state = _state(receipt, file)
        damage = list[Mendable]()
        if harmed or cover is None or cover.state != state:
            atlas = stack.enter_context(Atlas(receipt, file.shape, file))
            cover = cover_of(atlas, file)
            # The hosts of a spread share their stripes. Plain copies are each judged alone.
            for group in [harmed] if receipt.head.layout.is_spread else [[one] for one in harmed]:
                damage += _mendable(atlas, file, group)
        if remember and cover != note.cover:
            note.cover = cover
            with suppress(HabeasError):  # the receipt may be read-only
                RECOVERY_NOTE.write(receipt.vault, note)
        return Protection(
            recovery_file=path,
            recovery_bytes=file.stat.st_size,
            bytes_protected=cover.protected,
            bytes_unprotected=size - cover.protected,
            bears_bytes=cover.stretch,
            bears_blocks=cover.blocks,
            damage=tuple(damage),
        )


def _state(receipt: Receipt, file: RecoveryFile) -> bytes:
    return b"%d %d %s%s" % (
        file.stat.st_size,
        file.stat.st_mtime_ns,
        file.plan,
        receipt.pages.state,
    )


def cover_of(atlas: Atlas, file: RecoveryFile) -> Cover:
    state = _state(atlas.receipt, file)
    spare = _spare_sums(atlas, file)
    protected, least = atlas.receipt.pages.size, file.shape.sums
    for _, length, stripe in atlas.by_path():
        if stripe is None or spare[stripe] <= 0:
            protected -= length
        else:
            least = min(least, spare[stripe])
    stretch = atlas.longest_loss(spare)
    return Cover(state, protected, min(stretch or protected, protected), least if protected else 0)


def unprotected_among(receipt: Receipt, path: str, wanted: Callable[[bytes], bool]) -> int:
    """Bytes of the files that are wanted."""
    with (
        RecoveryFile(path, label_of(receipt.head.secret)) as file,
        Atlas(receipt, file.shape, file) as atlas,
    ):
        spare = _spare_sums(atlas, file)
        return sum(
            length
            for own, length, stripe in atlas.by_path()
            if (stripe is None or spare[stripe] <= 0) and wanted(own)
        )


def _spare_sums(atlas: Atlas, file: RecoveryFile) -> list[int]:
    spare = [file.sums_listed(stripe) for stripe in range(file.shape.stripes)]
    for stripe, holes in groupby(atlas.holes(), key=lambda hole: hole[0]):
        spare[stripe] -= max(recovery.needs([hole for _, hole in holes]))
    return spare


def _mendable(atlas: Atlas, file: RecoveryFile, group: list[tuple[str, Record]]) -> list[Mendable]:
    with Scratch("CREATE TABLE harmed (nth, path, key, stripe, is_sure)") as scratch:
        db = scratch.db
        for nth, (_, record) in enumerate(group):
            rows = ((nth, *row) for row in _harmed_cells(atlas, record))
            db.executemany("INSERT INTO harmed VALUES (?, ?, ?, ?, ?)", rows)
        # A cell's outlook: 0 if it can be had back, 1 if that depends on what is vague, else 2.
        db.executescript(
            "CREATE INDEX by_stripe ON harmed (stripe);"
            "CREATE TABLE outlook (key PRIMARY KEY, grade);"
        )
        stripes = db.execute("SELECT DISTINCT stripe FROM harmed WHERE stripe NOT NULL").fetchall()
        for (stripe,) in stripes:
            query = "SELECT key, max(is_sure) FROM harmed WHERE stripe = ? GROUP BY key"
            grades = _grades(
                atlas, stripe, dict(db.execute(query, (stripe,))), len(file.sums(stripe))
            )
            db.executemany("INSERT INTO outlook VALUES (?, ?)", grades.items())
        counts = db.execute(
            "SELECT nth, sum(worst = 0), sum(worst = 2), sum(worst = 1) FROM ("
            " SELECT nth, max(CASE WHEN key IS NULL THEN 0 ELSE coalesce(grade, 1 + is_sure) END)"
            " AS worst FROM harmed LEFT JOIN outlook USING (key) GROUP BY nth, path"
            ") GROUP BY nth"
        )
        return [Mendable(group[nth][0], *numbers) for nth, *numbers in counts]


def _harmed_cells(
    atlas: Atlas, record: Record
) -> Iterator[tuple[bytes, bytes | None, int | None, bool]]:
    """Path, key, stripe, and whether it is surely lost. Each file also comes once without a key."""
    receipt = atlas.receipt
    if record.piece >= receipt.head.layout.data:  # parity follows from the data pieces
        return
    for start, end, mark in record.coverage.stretches():
        if mark.is_harm:
            for entry, low, high in parts(Expected(receipt, record.piece), start, end):
                yield entry.path, None, None, True
                for key, offset, *_ in atlas.cells_of(entry, record.piece, low, high):
                    # A later one of equal cells is mended from the first, if that is sound.
                    is_first = atlas.home_of(key) == (entry.path, record.piece, offset)
                    is_sure = is_first and mark.state not in _VAGUE
                    yield entry.path, key, atlas.stripe_of(key), is_sure


def _grades(atlas: Atlas, stripe: int, is_sure: dict[bytes, int], sums: int) -> dict[bytes, int]:
    lost = [cell for cell in atlas.stripe(stripe) if not cell.path or cell.key in is_sure]
    grades = {c.key: int(need > sums) for c, need in zip(lost, recovery.needs(lost), strict=True)}
    surely = [cell for cell in lost if is_sure.get(cell.key, True)]
    pairs = zip(surely, recovery.needs(surely), strict=True)
    return grades | {cell.key: 2 for cell, need in pairs if need > sums}
