"""Writing over SFTP to a server that takes a file only from start to end, as gateways do."""

from collections.abc import Sequence
from typing import IO

from habeas.entries import is_draft
from habeas.storage.base import Item, Part
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import Each, Info, find, spare_of
from habeas.storage.stores.sftp.client import Client
from habeas.storage.stores.sftp.driver import Sftp
from habeas.storage.stores.sftp.packets import CREATE, TRUNCATE, WRITE
from habeas.storage.stores.sftp.writer import SftpWriter
from habeas.storage.stores.upload import InOnePart, Properties
from habeas.storage.stores.uploads import Uploads


class WholeFileWriter(SftpWriter, InOnePart):
    """Parts wait on this machine until their file is whole."""

    def __init__(self, driver: Sftp, each: Each) -> None:
        super().__init__(driver, each)
        self._uploads = Uploads(self, each)

    def close(self) -> None:
        self._uploads.close()

    def write(self, parts: Sequence[Part]) -> None:
        self._uploads.write(parts)
        self._dirty |= {p.path: p._replace(data=b"") for p in parts if not is_draft(p.path)}

    def sync(self) -> None:
        self._uploads.sync()
        super().sync()

    def publish(self, item: Item) -> bool:
        self._uploads.finish(item.draft)
        return super().publish(item)

    def remove(self, draft: bytes) -> None:
        self._uploads.drop(draft)
        super().remove(draft)

    def stat(self, key: bytes) -> Info:
        return self._driver.stat(key)

    def get(self, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
        return self._driver.get(key, offset, length)

    def put(self, key: bytes, body: IO[bytes], properties: Properties) -> None:
        spare = spare_of(key)

        def send(sftp: Client) -> None:
            body.seek(0)
            with sftp.opened(spare, WRITE | CREATE | TRUNCATE, 0o600) as file:
                sftp.write(file, 0, body.read)

        try:
            self._do(send)
        except (OSError, Withheld):
            self.remove(spare)  # it may fill the disk
            raise
        self._rename(spare, key, over=find(self._driver, key) is not None)
