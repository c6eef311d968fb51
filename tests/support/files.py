"""Making, harming and comparing trees."""

import os
import random
import stat
import time
from pathlib import Path

# A number is a file of that many seeded bytes; a string is a link; None is a folder.
TREE = {
    "a.bin": 40_000,
    "b.bin": 40_000,
    "docs/empty": 0,
    "docs/note.txt": 17,
    "docs/old/deep.bin": 4096,
    "hollow": None,
    "link": "docs/note.txt",
    "z.bin": 100_001,
}
TREE_BYTES = sum(size for size in TREE.values() if isinstance(size, int))
ODD_NAMES = [
    b"\xff\xfe.bin",
    b"new\nline",
    b"\x1b[31mred",
    b'it\'s "quoted"',
    b"$(touch pwned)",
    b"`touch pwned`",
    b"-rf",
    b"back\\slash",
    b" space ",
    b"*",
    b"end\n",
]


def noise(size, seed=0):
    return random.Random(repr(seed)).randbytes(size)


def make_tree(root, tree):
    for name, content in tree.items():
        path = Path(root, os.fsdecode(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.mkdir(exist_ok=True)
        elif isinstance(content, str):
            path.symlink_to(content)
        else:
            path.write_bytes(noise(content, name) if isinstance(content, int) else content)


def flip(path, at, bit=0):
    """One bit, keeping the size and the modification time."""
    before = os.stat(path)
    with open(path, "r+b") as file:
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, at)[0] ^ 1 << bit]), at)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def snapshot(root, attributes=False):
    found = {}
    for folder, folders, files in os.walk(root):
        for name in folders + files:
            path = Path(folder, name)
            info = path.lstat()
            if stat.S_ISLNK(info.st_mode):
                content = os.readlink(path)
            else:
                content = path.read_bytes() if stat.S_ISREG(info.st_mode) else None
            key = str(path.relative_to(root))
            found[key] = (content, info.st_mode, info.st_mtime_ns) if attributes else content
    return found


def edit(path, at=0):
    """One bit, as an editor would change it: with a later modification time."""
    flip(path, at)
    later = max(time.time_ns(), os.stat(path).st_mtime_ns + 1001)
    os.utime(path, ns=(later, later))
