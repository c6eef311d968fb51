"""What a receipt remembers of its recovery file."""

import msgspec

from habeas.receipts.slots import Role, Slot


class Cover(msgspec.Struct, frozen=True):
    """How well the data is protected. It takes a pass over the receipt to know, so it is kept."""

    state: bytes  # of the receipt and the file, for which this holds
    protected: int
    stretch: int
    blocks: int


class RecoveryNote(msgspec.Struct):
    path: bytes  # absolute
    percent: float  # of the data; or else
    size: int
    cover: Cover | None = None
    debt: int = 0  # in nights, for new layouts of late; it keeps them rare


RECOVERY_NOTE = Slot(Role.RECOVERY_NOTE, RecoveryNote)
