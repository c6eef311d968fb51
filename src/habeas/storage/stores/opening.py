"""From a URL to an open store."""

import errno
import os
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING

from habeas.entries import folders_above
from habeas.errors import HostError
from habeas.storage.extras import needing
from habeas.storage.stores.driver import Url
from habeas.storage.stores.objects import ObjectWriter
from habeas.storage.stores.store import Store

if TYPE_CHECKING:
    from habeas.storage.stores.generic import Generic
    from habeas.storage.stores.s3 import S3
    from habeas.storage.stores.sftp import Sftp


def open_store(
    url: Url, file: bytes, timeout: float, *, write: bool = False, below: bytes = b""
) -> Store:
    """`below` is a plain relative path from the URL, on which no link is followed."""
    driver = _driver(url, timeout)
    top = driver.top.rstrip(b"/") + b"/" if driver.top else b""
    store = Store(driver, top + below if below else driver.top, file)
    try:
        for folder in () if driver.files_only else folders_above(below):
            with suppress(FileNotFoundError):
                driver.stat(top + folder)
        store.look()
        if write:
            _allow_writes(store, driver, top + below if below else driver.top, file)
    except BaseException:
        store.close()
        raise
    return store


def _driver(url: Url, timeout: float) -> "S3 | Sftp | Generic":
    if url.scheme == "s3":
        with needing("s3", "an s3:// location"):
            from habeas.storage.stores.s3 import S3
        return S3(url, timeout)
    if url.scheme == "sftp":
        # asyncssh names algorithms that its own dependency warns about, on every import.
        with needing("sftp", "an sftp:// location"), warnings.catch_warnings(action="ignore"):
            from habeas.storage.stores.sftp import Sftp
        return Sftp(url, timeout)
    with needing("fsspec", f"a {url.scheme}:// location"):
        from habeas.storage.stores.generic import Generic
    try:
        return Generic(url)
    except OSError:
        raise HostError(f"{url.scheme}:// cannot open it; check the URL") from None


def _allow_writes(store: Store, driver: "S3 | Sftp | Generic", key: bytes, file: bytes) -> None:
    if store.found not in ("nothing", "file" if file else "folder"):
        code = errno.EISDIR if store.found == "folder" else errno.EEXIST
        raise OSError(code, os.strerror(code))
    if driver.files_only:
        store.writer = ObjectWriter(driver, store.each)  # type: ignore[arg-type]
        return
    from habeas.storage.stores.sftp import Sftp, SftpWriter

    assert isinstance(driver, Sftp)
    store.writer = writer = SftpWriter(driver, store.each)
    if store.found == "nothing":
        folders = folders_above(key if file else key + b"/")
        writer.make_folders(folder[:-1] for folder in folders if folder != b"/")
