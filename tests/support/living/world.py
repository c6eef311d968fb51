"""A source, some disks and a receipt, with a plain record of what is on them."""

import os
import shutil
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from habeas import field
from habeas.receipts.receipt import Receipt, tag_count
from support.living import require

BLOCK = 64
KEPT = ".habeas-kept/"
EXCLUDED = "h/"


@dataclass(frozen=True)
class Setup:
    hosts: int
    parity: int | None  # None for plain copies
    disks: tuple[str, ...]  # for each, the letters of odd_disks.c
    keep: bool
    remote: str | None  # "source", or "host" for the first location
    inner_disk: bool  # the source's folder `d` is a file system of its own
    odd_names: bool
    calm: bool  # plain disks, no mishaps, and nothing is forgotten, undone, archived or excluded


class File(NamedTuple):
    content: bytes
    mtime: int


class Sealed(NamedTuple):
    files: dict[str, File]
    links: dict[str, str]
    folders: set[str]
    staged: set[str]  # what a put was renaming when it was cut short


def entries_in(folder, prefix=""):
    if os.path.isdir(folder) and not os.path.islink(folder):
        for entry in sorted(os.scandir(folder), key=lambda entry: entry.name):
            yield prefix + entry.name, entry
            if entry.is_dir(follow_symlinks=False):
                yield from entries_in(entry.path, f"{prefix}{entry.name}/")


def all_files_in(folder):
    found = {}
    for path, entry in entries_in(folder):
        if entry.is_file(follow_symlinks=False):
            with open(entry.path, "rb", buffering=0) as file:
                found[path] = File(file.read(), entry.stat().st_mtime_ns)
    return found


def files_in(folder):
    """Without drafts, notes and kept files."""
    return {path: file for path, file in all_files_in(folder).items() if ".habeas-" not in path}


def links_in(folder):
    return {path: os.readlink(entry) for path, entry in entries_in(folder) if entry.is_symlink()}


def folders_in(folder):
    entries = ((path, entry) for path, entry in entries_in(folder) if ".habeas-" not in path)
    return [path for path, entry in entries if entry.is_dir(follow_symlinks=False)]


def is_below(path, top):
    return not top or f"{path}/".startswith(top.rstrip("/") + "/")


def is_matched(path, top):
    """By a pattern, which ignores Unicode form."""
    return is_below(folded(path, "u"), folded(top, "u"))


def folded(path, letters):
    path = unicodedata.normalize("NFD", path) if "u" in letters else path
    return path.lower() if "c" in letters else path


def has_room(path):
    """Whether only folders lie above it."""
    above = Path(path).parents
    return not any(p.is_symlink() or p.is_file() for p in above)


class World:
    """Location number i is `mnt<i>/copy`. A disk is a folder, and mounting it is renaming it."""

    def __init__(self, setup):
        self.setup = setup
        self.spread = setup.parity is not None
        self.data = setup.hosts - (setup.parity or 0) if self.spread else 1
        self.numbers = range(setup.hosts)
        self.folders = [f"mnt{number}/copy" for number in self.numbers]
        self.locations, self.source = list(self.folders), "s"
        if setup.remote == "source":
            self.source = f"box:{os.getcwd()}/s"
        elif setup.remote == "host":
            self.locations[0] = f"box:{os.getcwd()}/{self.folders[0]}"
        self.places = {disk: f"mnt{disk}" for disk in self.numbers}
        self.away = {}  # the parts of the source that are unmounted, and where they wait
        self.excluding = False
        self.unreadable = set()  # inodes
        self.snapshots = {}
        self._contents = defaultdict(set)  # by size: all that may have been sealed
        self._read = {}
        self._clock = 1_600_000_000 * 10**9
        for folder in ("s", *self.places.values()):
            os.mkdir(folder)

    def now(self):
        """No two files get one time, so a time tells which file it is."""
        self._clock += 7 * 10**9 + 10**6
        return self._clock

    def write(self, path, content, mtime=None):
        """As an editor saves: a new file in the old one's place. False if there is no way."""
        path = Path(path)
        if not has_room(path) or (path.is_dir() and not path.is_symlink()):
            return False
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.write_bytes(content)
        os.utime(path, ns=(mtime or self.now(),) * 2)
        return True

    def environment(self):
        odd = {self.places[disk]: letters for disk, letters in enumerate(self.setup.disks)}
        odd["usb"] = "curhs"
        if self.setup.inner_disk and not {"", "d"} & self.away.keys():
            odd["s/d"] = "m"
        return {
            "ODD_DISKS": "".join(f"{os.getcwd()}/{at}={how};" for at, how in odd.items() if how),
            "UNREADABLE": "".join(f";{inode};" for inode in self.unreadable),
        }

    # The source.

    def is_hidden(self, path):
        """Whether a run cannot see it, though no one has deleted it."""
        tops = [*self.away, *([EXCLUDED] if self.excluding else [])]
        return any(is_below(path, top) for top in tops)

    def visible(self):
        files = files_in("s").items()
        return {p: f for p, f in files if not (self.excluding and is_below(p, EXCLUDED))}

    def really_has(self, path):
        places = [at + f"/{path}".removeprefix(f"/{top}" if top else "")
                  for top, at in self.away.items() if is_below(path, top)]  # fmt: skip
        return any(map(os.path.isfile, [f"s/{path}", *places]))

    def folder_times(self):
        return {path: os.stat(f"s/{path}").st_mtime_ns for path in ["", *folders_in("s")]}

    # The disks.

    def disks(self):
        return {disk: all_files_in(f"{place}/copy") for disk, place in self.places.items()}

    def disk_at(self, number):
        return next((d for d, place in self.places.items() if place == f"mnt{number}"), None)

    def letters_at(self, number):
        disk = self.disk_at(number)
        return "" if disk is None else self.setup.disks[disk]

    def is_in_order(self):
        return all(self.disk_at(number) == number for number in self.numbers)

    def on_disk(self, disk, path):
        """Where that disk keeps a name, or would."""
        found, letters = f"{self.places[disk]}/copy", self.setup.disks[disk]
        for name in path.split("/"):
            there = os.listdir(found) if os.path.isdir(found) else []
            same = (other for other in there if folded(other, letters) == folded(name, letters))
            found += "/" + next(same, name)
        return Path(found)

    def piece(self, content, number):
        return _piece(content, number, self.data) if self.spread else content

    def look(self, number, files):
        """The paths that the location has right, and those that it has not, with what it has.

        The right bytes under another spelling are neither: they may pass, and need not.
        """
        there, letters = files_in(self.folders[number]), self.letters_at(number) + "u"
        for path in there if self.unreadable else ():
            if os.stat(f"{self.folders[number]}/{path}").st_ino in self.unreadable:
                there[path] = File(b"?" * len(there[path].content), 0)
        sound, wrong = set(), {}
        for path, (content, _) in files.items():
            alike = [p for p in there if folded(p, letters) == folded(path, letters)]
            found = [there[p].content for p in ([path] if path in there else alike)]
            if self.piece(content, number) not in found:
                wrong[path] = found[0] if found else None
            elif path in there:
                sound.add(path)
        return sound, wrong

    def wrong_at(self, number, files):
        return self.look(number, files)[1]

    # The receipt.

    def may_seal(self, content):
        self._contents[len(content)].add(content)

    def sealed(self, receipt="r"):
        if not os.path.exists(receipt):
            return Sealed({}, {}, set(), set())
        state = (Path(receipt).read_bytes(), os.path.exists(f"{receipt}-journal"))
        if self._read.get(receipt, (None,))[0] != state:
            self._read[receipt] = state, self._sealed(receipt)
        return self._read[receipt][1]

    def spare_receipt(self, receipt="r"):
        """For the checks, so that the real one learns nothing from them."""
        self.sealed(receipt)  # which plays back the journal of a killed command
        shutil.rmtree("spare", ignore_errors=True)
        os.mkdir("spare")
        return shutil.copy(receipt, "spare/r")

    def _sealed(self, receipt):
        """The one look inside Habeas: only tags tell a rotted version from a sound one."""
        files, links, folders = {}, {}, set()
        with Receipt(receipt) as opened:
            for entry in opened.pages.entries():
                path = entry.path.decode()
                require(".habeas-" not in path, "sealed a draft or a kept file", path)
                if ".habeas-" in path:
                    continue
                if entry.target:
                    links[path] = entry.target.decode()
                elif entry.is_folder:
                    folders.add(path.rstrip("/"))
                elif entry.is_file:
                    tags, known = opened.tags(entry, 0, tag_count(entry)), self._contents
                    fits = [c for c in known[entry.size] if self._tags(opened, c) == tags]
                    require(fits, "sealed what no one wrote", path)
                    files[path] = File(fits[0], entry.mtime)
            return Sealed(files, links, folders, {path.decode() for path in opened.staged})

    def _tags(self, opened, content):
        pieces = (self.piece(content, i) for i in range(self.data))
        columns = [field.tags(opened.head.secret, BLOCK, piece) for piece in pieces]
        starts = range(0, len(columns[0]), 16)
        return b"".join(c[at : at + 16].ljust(16, b"\0") for at in starts for c in columns)


@lru_cache(4096)
def _piece(content, number, data):
    stride = 16 * -(-len(content) // (16 * data))
    pieces = [content[i * stride : (i + 1) * stride] for i in range(data)]
    if number < data:
        return pieces[number]
    return field.combine([_inverse(number ^ i) for i in range(data)], pieces).ljust(stride, b"\0")


@cache
def _inverse(number):
    element, result = number.to_bytes(16), field.ONE
    for _ in range(127):  # x^(2^128 - 2)
        element = field.multiply(element, element)
        result = field.multiply(result, element)
    return result
