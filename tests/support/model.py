"""Random trees through seal, change, put, damage, audit, get and repair, against plain bytes."""

import os
import random
import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import habeas
from habeas import get, put, repair
from support.files import flip, make_tree, snapshot

NAMES = ["a", "a.b", "a0", "b", "\udcff", "x\ny", "-", "é"]


def run_trees(seeds):
    for seed in seeds:
        memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        with tempfile.TemporaryDirectory(dir=memory) as folder, chdir(folder):
            try:
                _one_tree(random.Random(seed))
            except Exception as error:
                error.add_note(f"seed {seed}")
                raise


def _content(rng, block):
    size = rng.choice([0, 1, 15, 16, 17, block, block + 1, rng.randrange(12 * block)])
    data = rng.randbytes(size)
    return rng.choice([data, data, data, bytes(size), data[: size // 2].ljust(size, b"\0")])


def _files(rng, block, count):
    folders = ["", "d/", "d/e/", "d-/"]
    return {rng.choice(folders) + rng.choice(NAMES): _content(rng, block) for _ in range(count)}


def _damage(rng, path):
    data, kind = path.read_bytes(), rng.randrange(7)
    if kind == 0:
        path.unlink()
    elif kind == 1 or not data:
        path.write_bytes(data + rng.choice([b"\0", b"more"]))
    elif kind == 2:
        path.write_bytes(data[: rng.choice([len(data) - 1, rng.randrange(len(data))])])
    elif kind == 3:
        path.write_bytes(rng.choice([data[1:] + data[:1], bytes(len(data)), data[::-1]]))
    else:
        for _ in range(kind - 3):
            flip(path, rng.randrange(len(data)), rng.randrange(8))


def _blocks(data, block):
    return [data[at : at + block] for at in range(0, len(data), block)]


def _expected(good, now, block):
    """A finding's kind, and the numbers of the blocks that it names."""
    if now is None or len(now) != len(good):
        return "missing" if now is None else "resized", set()
    pairs = enumerate(zip(_blocks(good, block), _blocks(now, block), strict=True))
    return "damaged", {number for number, (a, b) in pairs if a != b}


def _one_tree(rng):
    block, data, parity = rng.choice([64, 256]), rng.randint(1, 3), rng.randint(0, 2)
    hosts = [f"h{i}" for i in range(data + parity)]
    make_tree(
        "src", _files(rng, block, rng.randint(1, 6)) | {"solid": b"!", "void": None, "ln": "x"}
    )
    options = {"parity": parity, "block_size": block}
    if len(hosts) == 1:
        assert habeas.seal("src", "r", block_size=block)
    else:
        assert put("src", "r", hosts, **options).audit
    make_tree("src", _files(rng, block, rng.randint(0, 3)))
    assert put("src", "r", hosts, **options).audit
    source, good = snapshot("src"), {host: snapshot(host) for host in hosts}
    files = sorted(name for name, content in source.items() if isinstance(content, bytes))
    assert all(b"".join(good[h][name] for h in hosts[:data]) == source[name] for name in files)

    now = good
    while now == good:
        for host, name in {
            (rng.choice(hosts), rng.choice(files)): 0 for _ in range(rng.randint(1, 5))
        }:
            _damage(rng, Path(host, name))
        now = {host: snapshot(host) for host in hosts}
    expected = {
        (host, name): _expected(good[host][name], now[host].get(name), block)
        for host in hosts
        for name in files
        if now[host].get(name) != good[host][name]
    }
    result = habeas.audit("r")
    found = {
        (f.location, os.fsdecode(f.path)): (
            f.kind,
            {n for a, b in f.ranges for n in range(a // block, -(-b // block))},
        )
        for f in result.findings
    }
    assert found == expected and len(result.findings) == len(expected)
    assert result.verdict == "failed"
    assert {at.location for at in result.locations if at.verdict == "proven"} == {
        h for h in hosts if now[h] == good[h]
    }

    def recoverable(name):
        """A block counts if its bytes are there, or if it is all zeros."""
        for at in range(0, len(good[hosts[0]][name]), block):
            wanted = [good[host][name][at : at + block] for host in hosts]
            held = [
                now[host].get(name, b"")[at : at + len(w)]
                for host, w in zip(hosts, wanted, strict=True)
            ]
            if (
                sum(
                    h.ljust(len(w), b"\0") == w or not any(w)
                    for h, w in zip(held, wanted, strict=True)
                )
                < data
            ):
                return False
        return True

    lost = {name for name in files if not recoverable(name)}
    assert not (result.recoverable and lost)
    assert get("r", "back").files_lost == len(lost)
    assert snapshot("back") == {
        name: content for name, content in source.items() if name not in lost
    }

    os.rename("src", "moved")  # or repair would find it by itself
    assert bool(repair("r").audit) == (not lost)
    if lost:
        assert repair("r", sources="moved").audit
    assert {host: snapshot(host) for host in hosts} == good
    shutil.rmtree("moved")
    assert habeas.audit("r").findings == ()
