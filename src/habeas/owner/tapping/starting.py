"""All that comes before a tapped command. Only wrong arguments may keep that from running."""

import os
import shutil
import time
from math import lcm

from msgspec.structs import replace

from habeas.errors import HabeasError, UsageError
from habeas.owner import sites
from habeas.owner.tapping import booking
from habeas.receipts.kinds import kind_of, mistaken
from habeas.receipts.receipt import Receipt, new_head
from habeas.receipts.tap_logs import Brief, Run
from habeas.schemes.block_sums import BLOCK
from habeas.schemes.proofs import MAX_BLOCK
from habeas.storage.failures import trouble
from habeas.text import show
from habeas.transport.location import Location
from habeas.transport.parsing import parse

_MOST_BUFFERED = 4 * 1024**2  # of one file, to have whole blocks of both kinds


def location_for(
    path: str, given: sites.PathLike | None
) -> tuple[Location | None, HabeasError | None]:
    """Or why it cannot be told."""
    at = None if given is None else parse(given)
    if at and (at.is_local or at.scheme not in ("", "sftp")):
        raise UsageError(
            f"{show(at.given)} is not reached by ssh, so there is nothing to tap; name it as "
            "host:path or sftp://host/path, or run `habeas seal` after each backup"
        )
    if not os.path.lexists(path):
        if at is None:
            raise UsageError(f"there is no receipt {show(path)}; for a new one, name its LOCATION")
        return at, None
    if kind_of(path) != "receipt":
        raise UsageError(
            mistaken(path, "receipt") or f"{show(path)} is no receipt; check the name and the order"
        )
    try:
        with Receipt(path, verify=False) as receipt:
            head = receipt.head
    except HabeasError as error:
        return at, error
    last = parse(os.fsdecode(head.source)) if head.source else at
    if last is None:
        raise UsageError(f"{show(path)} has no location yet; name it after the receipt")
    if last.is_local or last.scheme not in ("", "sftp") or head.file or head.layout.is_spread:
        raise UsageError(
            f"{show(path)} is for {show(last.given)}, and `habeas tap` is for a folder on an SSH "
            "host; go on with `habeas put` or `habeas seal`, or use a new receipt"
        )
    if at and not at.same_as(last):
        raise UsageError(f"{show(path)} is for {show(last.given)}; use a new receipt for another")
    return last, None


def begin(path: str, at: Location, book: str | None) -> tuple[Run | None, HabeasError | None]:
    """Without the receipt, the run still notes what is removed. New files are then downloaded."""
    if not (ssh := shutil.which("ssh")):
        return None, HabeasError("there is no ssh on the PATH to tap; install OpenSSH's client")
    assert at.host
    real = os.fsencode(os.path.abspath(ssh))
    brief, error = Brief(real, at.host, at.port, at.plain_path, time.time_ns()), None
    try:
        brief = _with_secrets(brief, path, at, book)
    except HabeasError as caught:
        error = caught
    try:
        return Run.begin(path, brief), error
    except OSError as caught:
        return None, HabeasError(
            f"cannot write beside {show(path)} ({trouble(caught)}), so the command was not tapped; "
            "mend that, and run `habeas seal`"
        )


def _with_secrets(brief: Brief, path: str, at: Location, book: str | None) -> Brief:
    new = None if os.path.lexists(path) else new_head(MAX_BLOCK, b"")
    if new:
        new.source, new.locations = at.address, sites.record([at])
    with Receipt(path, write=bool(new), new=new) as receipt:
        head = receipt.head
        turn = receipt.past.next_number
    brief = replace(brief, secret=head.secret, block_size=head.block_size, turn=turn)
    if book is not None and lcm(head.block_size, BLOCK) <= _MOST_BUFFERED:
        brief = replace(brief, seeds=booking.seeds_for(book))
    return brief
