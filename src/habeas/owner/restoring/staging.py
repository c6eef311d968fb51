"""The last two steps of a put: renaming a recorded batch on every host. They may be repeated."""

from habeas.entries import Entry
from habeas.errors import HabeasError
from habeas.owner import copies
from habeas.owner.copies import Copy
from habeas.owner.observer import at_once
from habeas.receipts.receipt import Receipt
from habeas.storage.base import Item
from habeas.text import show
from habeas.transport.connect import Reach


def finish_staged(receipt: Receipt, hosts: list[Copy], reach: Reach) -> None:
    entries = [(receipt.pages.find(path), replace) for path, replace in receipt.staged.items()]
    items = [copies.item(e, receipt.head.label, replace=replace) for e, replace in entries if e]
    rename(receipt, hosts, reach, items)


def rename(receipt: Receipt, hosts: list[Copy], reach: Reach, items: list[Item]) -> None:
    def publish(copy: Copy) -> None:
        with copy.writing() as storage:
            blocked = [items[index] for index in storage.publish(items)]
            found = storage.describe([item.path for item in blocked])
            storage.remove([item.draft for item in blocked if item.target])
            storage.sync()
        for item, there in zip(blocked, found, strict=True):
            if not (item.target and isinstance(there, Entry) and there.target == item.target):
                raise HabeasError(
                    f"{show(item.path)} appeared on {show(copy.location.given)} during the put and "
                    "was left as it is; move it away, then run the command again"
                )

    if items:
        at_once(publish, hosts, reach.cancel)
        receipt.staged.clear()
        receipt.commit()
