"""From a URL to an open store."""

import errno
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, cast

from habeas.entries import folders_above, parent_of
from habeas.errors import Notice
from habeas.storage.extras import needing
from habeas.storage.stores.driver import Driver, Url, os_error
from habeas.storage.stores.objects import Bucket, ObjectWriter
from habeas.storage.stores.store import Store

if TYPE_CHECKING:
    from habeas.storage.stores.sftp.driver import Sftp

_TESTED = ("s3", "sftp", "ftp", "smb", "webdav", "local")


def open_store(
    url: Url, file: bytes, timeout: float, *, write: bool = False, below: bytes = b""
) -> Store:
    """`below` is a plain relative path from the URL, on which no link is followed."""
    driver = _driver(url, timeout)
    top = driver.top.rstrip(b"/") + b"/" if driver.top else b""
    key = top + below if below else driver.top
    store = Store(driver, key, file)
    try:
        for folder in () if driver.files_only else folders_above(below):
            with suppress(FileNotFoundError):
                driver.stat(top + folder)
        store.look()
        if write:
            _warn_if_untested(url.scheme)
            _allow_writes(store, driver, key, file)
    except BaseException:
        store.close()
        raise
    return store


def _driver(url: Url, timeout: float) -> Driver:
    purpose = f"{'an' if url.scheme in ('s3', 'ftp', 'smb') else 'a'} {url.scheme}:// location"
    match url.scheme:
        case "s3":
            with needing("s3", purpose):
                from habeas.storage.stores.s3.bucket import S3Bucket
            return S3Bucket(url, timeout)
        case "sftp":
            from habeas.storage.stores.sftp.driver import Sftp

            return Sftp(url, timeout)
        case "ftp":
            with needing("fsspec", purpose):
                from habeas.storage.stores.generic.ftp import Ftp
            return Ftp(url, timeout)
        case "smb":
            with needing("smb", purpose):
                from habeas.storage.stores.generic.smb import Smb
            return Smb(url, timeout)
        case "webdav":
            with needing("webdav", purpose):
                from habeas.storage.stores.generic.webdav import WebDav
            return WebDav(url, timeout)
    with needing("fsspec", purpose):
        from habeas.storage.stores.generic.other import Other
    return Other(url, timeout)


def _warn_if_untested(scheme: str) -> None:
    if scheme not in _TESTED:
        text = (
            f"writing to {scheme}:// has not been tested with a real server; "
            "keep your other copy until `habeas get` has restored from there"
        )
        warnings.warn(Notice(text), stacklevel=1)


def _allow_writes(store: Store, driver: Driver, key: bytes, file: bytes) -> None:
    if store.found not in ("nothing", "file" if file else "folder"):
        raise os_error(errno.EISDIR if store.found == "folder" else errno.EEXIST)
    if driver.files_only:
        store.writer = ObjectWriter(cast(Bucket, driver), store.each)
    else:
        folder = parent_of(key) if file else key.rstrip(b"/") + b"/"
        _allow_sftp_writes(store, cast("Sftp", driver), folder)


def _allow_sftp_writes(store: Store, driver: "Sftp", folder: bytes) -> None:
    from habeas.storage.stores.sftp.trial import takes_parts
    from habeas.storage.stores.sftp.whole_files import WholeFileWriter
    from habeas.storage.stores.sftp.writer import SftpWriter

    store.writer = writer = SftpWriter(driver, store.each)
    if store.found == "nothing":
        writer.make_folders(above[:-1] for above in folders_above(folder) if above != b"/")
    if not takes_parts(driver, writer, folder):
        # As a bucket, it must be sent every byte of a draft, zeros too.
        store.writer = WholeFileWriter(driver, store.each)
        store.files_only = True
