"""Reading the manifests and exclude files that a user names."""

import hashlib
import os
from collections.abc import Iterable
from typing import NamedTuple

from habeas.errors import HabeasError, UsageError
from habeas.manifests import bag, excludes
from habeas.manifests.lines import fault
from habeas.manifests.listed import KNOWN, Listed
from habeas.manifests.parse import parse
from habeas.owner.patterns import Patterns
from habeas.text import show, show_size

MAX_MANIFEST = 512 * 1024**2
MAX_SMALL = 1024**2  # an exclude file, or a bag's declaration
_AT_ONCE = 1024**2


class Manifest(NamedTuple):
    name: str
    folder: bytes  # resolved
    listed: list[Listed]
    own: list[bytes]  # its files in `folder`, which need not be listed
    is_bag: bool = False


def read_excludes(paths: Iterable[str]) -> list[str]:
    found = []
    for path in paths:
        for number, pattern in excludes.patterns(_read(path, MAX_SMALL), path):
            try:
                Patterns(pattern)
            except UsageError as error:
                raise fault(path, number, str(error)) from None
            found.append(pattern)
    return found


def read_manifest(path: str, source: bytes) -> Manifest:
    """`source` is the address of the data. Any manifest of a bag stands for the whole bag."""
    folder, name = os.path.split(path)
    if os.path.isdir(path):
        manifest = _read_bag(path, source)
    elif (name == bag.DECLARATION or bag.MANIFEST.fullmatch(name)) and all(
        map(os.path.exists, (path, os.path.join(folder, bag.DECLARATION)))
    ):
        manifest = _read_bag(folder or ".", source)
    else:
        listed = parse(_read(path, MAX_MANIFEST), path)
        manifest = Manifest(path, _resolved(folder), listed, [os.fsencode(name)])
    if not manifest.listed:
        raise HabeasError(f"{show(path)} lists no files; check that it is the right manifest")
    return manifest


def _read_bag(folder: str, source: bytes) -> Manifest:
    present = sorted(os.listdir(folder))
    if bag.DECLARATION not in present:
        raise UsageError(
            f"{show(folder)} is a folder without {bag.DECLARATION}; name a bag or a manifest file"
        )
    names = [name for name in present if bag.algorithm_of(name)]
    if all(name.startswith("tag") for name in names):
        raise HabeasError(f"the bag {show(folder)} has no {KNOWN} payload manifest; add one")
    declaration = _read(os.path.join(folder, bag.DECLARATION), MAX_SMALL)
    texts, listed = {bag.DECLARATION: declaration}, []
    for name in names:
        path = os.path.join(folder, name)
        texts[name] = _read(path, MAX_MANIFEST)
        listed += parse(texts[name], path, declaration)
    if _resolved(folder) != source:  # or else they are checked and reported with the data
        _check_tag_files(texts, listed, folder)
    own = [name for name in present if name == bag.DECLARATION or bag.MANIFEST.fullmatch(name)]
    return Manifest(folder, _resolved(folder), listed, list(map(os.fsencode, own)), is_bag=True)


def _check_tag_files(texts: dict[str, bytes], listed: list[Listed], folder: str) -> None:
    """A damaged manifest would accuse sound files, or let lost ones pass."""
    for item in listed:
        name = os.fsdecode(item.spellings[-1]).removeprefix("./")
        algorithm, value = item.digests[0]
        if name in texts and (
            hashlib.new(algorithm, texts[name], usedforsecurity=False).digest() != value
        ):
            cause = f"{show(os.path.join(folder, name))} does not have this checksum; restore it"
            raise fault(item.manifest, item.line, cause)


def _resolved(folder: str) -> bytes:
    return os.path.realpath(os.fsencode(folder or "."))


def _read(path: str, most: int) -> bytes:
    """A pipe will do too, so the size is not always known beforehand."""
    parts = []
    try:
        # Opened without blocking, a FIFO that nobody writes to is empty and does not hang.
        with open(path, "rb", opener=lambda at, flags: os.open(at, flags | os.O_NONBLOCK)) as file:
            os.set_blocking(file.fileno(), True)
            room = most if os.fstat(file.fileno()).st_size <= most else -1
            while room >= 0 and (part := file.read(_AT_ONCE)):
                parts.append(part)
                room -= len(part)
    except OSError as error:
        raise HabeasError(
            f"cannot read {show(path)} ({error.strerror}); check the path and its permissions"
        ) from None
    if room < 0:
        raise HabeasError(
            f"{show(path)} is over the limit of {show_size(most)}; check that it is the right file"
        )
    return b"".join(parts)
