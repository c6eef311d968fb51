"""Listing and reading a bucket."""

import errno
import re
import time
from contextlib import closing
from typing import Any

from botocore import exceptions
from urllib3.exceptions import HTTPError

from habeas.errors import HostError
from habeas.storage.base import Item
from habeas.storage.by_reading import Withheld
from habeas.storage.failures import ABSENT
from habeas.storage.stores.driver import FILE, FOLDER, Info, Url, ignores_ranges, os_error, stamp_of
from habeas.storage.stores.keys import to_bytes, to_text
from habeas.storage.stores.objects import time_in
from habeas.storage.stores.s3.client import Client, Declined
from habeas.text import show

MARK = "habeas"  # the name of its metadata
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")


class S3:
    files_only = True
    whole_seconds = False

    def __init__(self, url: Url, timeout: float) -> None:
        self.top = url.path[1:]
        self._client = Client(url, timeout)

    def close(self) -> None:
        self._client.close()

    def stat(self, key: bytes) -> Info:
        if key.endswith(b"/") or not key:
            page = self._list(to_text(key), MaxKeys=1)
            if key and not any(map(page.get, ("Contents", "CommonPrefixes", "IsTruncated"))):
                raise os_error(errno.ENOENT)
            return Info(FOLDER)
        head = self._client.call("head_object", key)
        if "ContentLength" not in head:
            raise Withheld(f"the store gives no size for {show(key)}; bypass any proxy")
        return _info(head, head["ContentLength"])

    def names(self, folder: bytes) -> list[tuple[bytes, bytes]]:
        prefix = to_text(folder)
        keys = []
        tokens = set()
        more: dict[str, Any] = {}
        while True:
            page = self._list(prefix, **more)
            keys += [item["Prefix"] for item in page.get("CommonPrefixes", ())]
            # An empty object under the folder's own key only marks the folder.
            keys += [o["Key"] for o in page.get("Contents", ()) if o["Key"] != prefix or o["Size"]]
            token = page.get("NextContinuationToken")
            if page.get("IsTruncated") is False:
                return [(to_bytes(key.removeprefix(prefix)), b"") for key in keys]
            if not token or token in tokens:
                raise HostError("the store's listing is not that of S3; check AWS_ENDPOINT_URL")
            tokens.add(token)
            more = {"ContinuationToken": token}

    def hard_links(self, key: bytes) -> int:
        return 1  # a write makes a new object

    def begun_with(self, item: Item) -> int | None:
        return time_in(self.mark_on(item.path), item)

    def mark_on(self, key: bytes) -> str:
        return mark_in(self._head(key) or {})

    def get(self, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
        span = f"bytes={offset}-{offset + length - 1}"
        try:
            answer = self._client.call("get_object", key, Range=span)
        except Declined as error:
            if error.status != 416:  # past the end
                raise
            return b"", self.stat(key)
        with closing(answer["Body"]) as body:
            sent = answer.get("ContentLength")
            if served := _RANGE.fullmatch(answer.get("ContentRange", "")):
                start = int(served[1])
                size = int(served[3])
            else:
                start, size = 0, sent
            if start != offset or size is None:
                raise ignores_ranges()
            try:
                data = body.read(length)
            except (exceptions.BotoCoreError, HTTPError, OSError):
                data = b""  # the caller asks again
                time.sleep(0.2)
            return data, _info(answer, size)

    def _head(self, key: bytes) -> dict[str, Any] | None:
        try:
            head: dict[str, Any] = self._client.call("head_object", key)
        except OSError as error:
            if error.errno not in ABSENT:
                raise
            return None
        return head

    def _list(self, prefix: str, **fields: Any) -> Any:
        return self._client.call("list_objects_v2", Prefix=prefix, Delimiter="/", **fields)


def mark_in(head: dict[str, Any]) -> str:
    """Some stores change the case of names in metadata."""
    return next((v for name, v in head.get("Metadata", {}).items() if name.lower() == MARK), "")


def _info(answer: dict[str, Any], size: int) -> Info:
    seconds = int(answer["LastModified"].timestamp()) if "LastModified" in answer else 0
    return Info(FILE, size, seconds * 10**9, stamp_of(answer.get("ETag"), seconds, size))
