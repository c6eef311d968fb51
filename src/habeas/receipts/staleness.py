"""What this machine remembers apart from a receipt, so that it knows a backup of it for one."""

import hashlib
import os
from contextlib import suppress

from habeas.receipts.receipt import Receipt


def state_folder() -> str:
    state = os.environ.get("XDG_STATE_HOME", "")
    return os.path.join(
        state if os.path.isabs(state) else os.path.expanduser("~/.local/state"), "habeas"
    )


def note_archive(receipt: Receipt) -> None:
    """Where nothing can be written, nothing is remembered."""
    with suppress(OSError):
        os.makedirs(state_folder(), 0o700, exist_ok=True)
        with open(_path(receipt), "w", encoding="ascii") as file:
            file.write(str(receipt.head.last_archive))


def lacks_an_archive(receipt: Receipt) -> bool:
    """Whether another copy of it has archived files since, which this one takes for deleted."""
    try:
        with open(_path(receipt), encoding="ascii") as file:
            return int(file.read(32)) > receipt.head.last_archive
    except (OSError, ValueError):
        return False


def _path(receipt: Receipt) -> str:
    name = hashlib.sha256(b"habeas archived " + receipt.secret).hexdigest()[:32]
    return os.path.join(state_folder(), f"{name}.archived")
