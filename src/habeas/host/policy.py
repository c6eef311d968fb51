"""What a host lets its clients do."""

import hashlib
import os
from collections.abc import Callable, Iterable
from typing import NamedTuple

from habeas.entries import is_escrow, is_kept
from habeas.errors import HostError
from habeas.storage.base import Storage
from habeas.storage.disks import disk_of
from habeas.storage.local import LocalStorage
from habeas.text import show


class Policy(NamedTuple):
    root: bytes | None = None
    jobs: int | None = None
    allow_write: bool = False
    allow_read: bool = True
    opener: Callable[[bytes, bytes, bool], Storage] | None = None  # in place of a local disk
    public_rate: int = 0  # if set, anyone may audit, and has at most this much read a second
    at_home: bool = False  # its clients log in, so their paths may be meant to start at home

    def open(self, path: bytes, file: bytes, write: bool, device: int = 0) -> Storage:
        if write and not self.allow_write:
            raise HostError("it is read-only; add --allow-write to its `habeas serve` command")
        if self.opener and device:
            raise HostError("it serves no devices")
        if self.opener:
            return self.opener(path, file, write)
        if device:
            from habeas.storage.device import DeviceStorage

            return DeviceStorage(self.resolve(path), file, device, write=write)
        return LocalStorage(self.resolve(path), file, write=write)

    def place(self, path: bytes) -> bytes:
        """Tells a location's spellings for one, without showing where the root is."""
        return b"" if self.opener else _digest(self.resolve(path))

    def meant(self, path: bytes, known: bytes) -> bytes:
        """Under a root, a relative path starts there, or at home as it does with any other key.

        `known` is the place where the owner last found it. That decides, so that no folder which
        comes or goes can change what a location means.
        """
        if self.root is None or not self.at_home or path.startswith(b"/"):
            return path
        rooted, root = self.resolve(path), os.path.realpath(self.root)
        homely = self._replace(root=None).resolve(path)
        if known == _digest(rooted):
            return path
        if not _is_inside(homely, root):
            if known == _digest(homely) and _is_absent(rooted):
                raise outside_the_root(path)
            return path
        if known == _digest(homely):
            return homely
        if not _is_absent(rooted):
            return path
        if not _is_absent(homely):
            return homely
        # It is new. With a root at or above home, nothing in the path tells which is meant.
        if _is_inside(os.path.realpath(b"."), root):
            return path if os.access(root, os.W_OK) else homely
        return homely if _is_absent(os.path.dirname(rooted)) else path

    def disk(self, path: bytes) -> bytes:
        return b"" if self.opener or self.public_rate else disk_of(self.resolve(path))

    def resolve(self, path: bytes) -> bytes:
        if b"\0" in path:
            raise HostError("the path has a zero byte in it")
        if self.root is None:
            return os.path.realpath(os.path.expanduser(path) or b".")
        root = os.path.realpath(self.root)
        below = b"." + path[1:] if path == b"~" or path.startswith(b"~/") else path
        resolved = os.path.realpath(os.path.join(root, below))
        if not _is_inside(resolved, root):
            raise outside_the_root(path)
        if self.public_rate:
            refuse_kept([resolved[len(root) :]])  # a link may lead there
        return resolved


def _digest(resolved: bytes) -> bytes:
    return hashlib.sha256(resolved).digest()[:16]


def _is_inside(path: bytes, root: bytes) -> bool:
    return os.path.commonpath([root, path]) == root


def _is_absent(path: bytes) -> bool:
    """What cannot be looked at may be there."""
    try:
        os.lstat(path)
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def leads_to_kept(path: bytes) -> bool:
    """Or to an escrow. At any depth, as a client may open the folder above; and in any case."""
    folded = path.decode(errors="replace").casefold()
    return ".habeas-" in folded and any(
        is_kept(name) or is_kept(name + b"/") or is_escrow(name)
        for name in folded.encode().split(b"/")
    )


def refuse_kept(paths: Iterable[bytes]) -> None:
    if any(map(leads_to_kept, paths)):
        raise HostError("it does not show the files that were replaced or deleted, or escrows")


def outside_the_root(path: bytes) -> HostError:
    return HostError(
        f"{show(path)} lies outside the folder that this host serves; "
        "give the path relative to that folder"
    )
