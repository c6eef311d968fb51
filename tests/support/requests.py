"""A tree with everything in it, and random requests about it. Most are valid, and some nearly."""

import os
import random

import msgspec
from msgspec import msgpack

from habeas.schemes.fingerprints import is_prime
from habeas.wire import listing
from habeas.wire import messages as m
from support.files import make_tree
from support.talk import frame

TREE = {
    "a": 200,
    "a.b": 0,
    "a0/x": 64,
    "b/c/d": 65,
    "b/c.d": 1,
    "b/.habeas-1.part": 7,
    "big": 600_000,
    "door": "b",
    "hollow": None,
    "link": "a",
    "loop": "loop",
    b"\xff\n": 17,
    ".habeas-spread-00000000": 5,
    ".habeas-kept/1/old": 9,
    ".habeas-kept/door": "../b",
    "b/.habeas-kept/x": 3,
}
FOLDERS = [b"a0/", b"b/", b"b/c/", b"hollow/", b"door/", b"new/", b"a/", b"new/er/"]
FILES = [os.fsencode(name) for name in TREE] + [b"fifo", b"holes", b"door/c.d", b"none", b"new/f"]
KEPT = [b".habeas-kept/" + name for name in (b"", b"x", b"1/x", b"1/old", b"2/x", b"door/x")]
KEPT += [b".habeas-kept-1.part", b".habeas-kept-.part"]
FILES += [b".habeas-kept/x", b".habeas-kept/1/x", b".habeas-kept-1.part"]
FOLDERS += [b".habeas-kept/", b".habeas-kept/2/"]
NOT_KEPT = [b"a", b".habeas-kept", b".habeas-kept-1", b".habeas-kept-1/x.part", b"b/.habeas-kept/y"]
BAD = [b"", b"/a", b"../a", b"b/../a", b"b//c.d", b"./a", b"a\0", b"b/..", b"x" * 300]
PLACES = [b"t", b"t/b", b"t/a", b"t/door", b"t/door/../a0", b"t/loop", b"t/none/x", b"t/fifo", b"~"]


def plant(folder):
    make_tree(f"{folder}/t", TREE)
    os.mkfifo(f"{folder}/t/fifo")
    with open(f"{folder}/t/holes", "wb") as file:
        os.pwrite(file.fileno(), b"data", 300_000)
        file.truncate(700_000)
    for top, folders, files in os.walk(folder):
        for name in folders + files:
            os.utime(f"{top}/{name}", ns=(5, 5), follow_symlinks=False)


class Requests:
    """`folder` is the location, to look at, so that many requests fit it."""

    def __init__(self, seed, folder):
        self.rng, self.folder = random.Random(seed), os.fsencode(folder)

    def hello(self):
        place = self.mostly(b"t", *PLACES, b"..", b"/", b"t\0", b"made/here", chance=0.4)
        file = self.rng.choice([b"", b"a"]) if place != b"t" else b""
        write, existing = self.chance(0.8), self.chance(0.3)
        return m.Hello(1, place, file, self.rng.randrange(3), write, 0, existing, identify=True)

    def next(self):
        makers = [self.prove] * 4 + [self.fingerprint, self.weigh, self.write, self.publish] * 2
        makers += [
            self.list,
            self.roll,
            self.describe,
            self.read,
            self.mix,
            self.mix,
            self.remove,
            self.clone,
            self.aside,
            self.delete,
            m.Sync,
        ]
        request = self.rng.choice(makers)()
        return self.spoiled(request) if self.chance(0.1) else request

    def chance(self, chance):
        return self.rng.random() < chance

    def mostly(self, usual, *others, chance=0.03):
        return self.rng.choice(others) if self.chance(chance) else usual

    def some(self, make):
        return [make() for _ in range(self.rng.randrange(4))]

    def path(self, among=FILES + FOLDERS):
        return self.mostly(self.rng.choice(among), *BAD)

    def draft(self, beside):
        folder = beside[: beside.rfind(b"/") + 1]
        return self.mostly(b"%s.habeas-%d.part" % (folder, self.rng.randrange(2)), *FILES)

    def size(self, path):
        full = b"%s/%s" % (self.folder, path.replace(b"\0", b""))
        size = os.path.getsize(full) if os.path.isfile(full) and not os.path.islink(full) else 0
        return self.mostly(size, 0, 70, size + 1, chance=0.1)

    def block_size(self):
        return self.mostly(self.rng.choice([64, 80, 4096, 262144]), 0, 48, 65, 262160)

    def scope(self):
        edges = [b"", b"a\0", b"b/c", b"b/c/e", *FILES, *FOLDERS]
        return m.Scope(self.rng.choice(edges), self.rng.choice([None, None, *edges]))

    def names(self):
        names = []
        for top, folders, files in os.walk(self.folder):
            for name in folders + files:
                path = os.path.join(top, name)
                target = os.readlink(path) if os.path.islink(path) else b""
                slash = b"/" if name in folders and not target else b""
                names.append((path[len(self.folder) + 1 :] + slash, target))
        unlisted = (b".habeas-spread-", b".habeas-kept/")
        return sorted(name for name in names if not name[0].startswith(unlisted))

    def entries(self):
        scope, names = self.scope(), self.names()
        names = [
            n for n in names if scope.start <= n[0] and (scope.end is None or n[0] < scope.end)
        ]
        if self.chance(0.4):
            given = {"scope": scope, "digest": listing.digest(self.mostly(names, [], chance=0.2))}
        else:
            others = self.some(lambda: (self.path(), self.rng.choice([b"", b"", b"a"])))
            names = sorted(dict([name for name in names if self.chance(0.8)] + others).items())
            given = {"scope": self.rng.choice([scope, None]), "listing": listing.pack(names)}
        sizes = [self.mostly(self.size(path), -1, chance=0.15) for path, _ in names]
        return given | {"sizes": self.mostly(sizes, [*sizes, 0]), "direct": self.chance(0.1)}

    def prove(self):
        entries, size = self.entries(), self.block_size()
        offset = self.mostly(0, size, 2 * size, 1, chance=0.2)
        limit = self.mostly(None, 0, size, 17, chance=0.2)
        return m.Prove(self.rng.randbytes(16), size, offset=offset, limit=limit, **entries)

    def weigh(self):
        asked = self.prove()
        sizes = [max(size, 0) for size in asked.sizes] or [0]
        if asked.limit is not None:
            sizes[-1] = min(sizes[-1], asked.limit)
        sizes[0] = max(sizes[0] - asked.offset, 0)
        blocks = sum(-(-size // max(asked.block_size, 1)) for size in sizes)
        blocks = min(blocks, 2**18 + 1)  # refused in any case, and more would not fit a frame
        fields = {name: getattr(asked, name) for name in m.Weigh.__struct_fields__[1:]}
        return m.Weigh(self.rng.randbytes(14 * self.mostly(blocks, blocks + 1)), **fields)

    def fingerprint(self):
        code, point = self.rng.choice(["rs", "crt"]), self.rng.randbytes(16)
        while code == "crt" and self.chance(0.99) and not is_prime(int.from_bytes(point)):
            point = self.rng.randbytes(16)
        point = self.mostly(point, *(number.to_bytes(16) for number in (0, 1, 2, 2**128 - 1)))
        if self.chance(0.3):
            sized = [(p, t, 0 if t else self.size(p)) for p, t in self.names()]
            return m.Fingerprint(code, point, listing.sized_digest(sized))
        return m.Fingerprint(code, point, per_file=self.chance(0.5), **self.entries())

    def roll(self):
        start, end = scope = msgspec.structs.astuple(self.scope())
        names = [n for n in self.names() if start <= n[0] and (end is None or n[0] < end)]
        sized = [(p, t, 0 if t else self.size(p)) for p, t in names]
        return m.Roll(m.Scope(*scope), listing.sized_digest(sized))

    def list(self):
        folder = self.path([b"", b"", *FOLDERS])
        return m.List(folder, self.rng.choice([b"", self.path(), self.path() + b"\0"]))

    def describe(self):
        return m.Describe(self.some(self.path), links=self.chance(0.5))

    def read(self):
        def extent():
            size = self.size(path := self.path())
            offset = self.rng.choice([0, self.rng.randint(0, size)])
            length = self.mostly(self.rng.randint(0, size - offset), size + 1)
            return (path, size, offset, length, self.mostly(0, 5, chance=0.1))

        return m.Read(self.some(extent), self.block_size())

    def mix(self):
        width = self.mostly(self.rng.choice([80, 4096, 262144]), 0, 72, 262160)
        count, names, parts, row, at = self.mostly(self.rng.randint(1, 9), 0, 17), [], [], 0, 0
        for _ in range(self.rng.choice([0, 1, 5, 40])):
            path = self.mostly(
                self.rng.choice([b"a", b"big", b"holes", *FILES]), *BAD, chance=0.002
            )
            size = self.size(path) or 9
            length = self.rng.choice([min(size, width), self.rng.randint(1, min(size, 70))])
            if at + length > width or self.chance(0.3):
                row, at = row + self.rng.choice([1, 1, 20]), 0
            part = (size, self.rng.randint(0, size - length), length, row, at)
            wrong = [(size, size, *part[2:]), (*part[:2], 0, row, at), (*part[:3], 0, 8)]
            names.append((path, b""))
            parts.append(self.mostly(part, *wrong, chance=0.005))
            at += -(-length // 16) * 16 + self.rng.choice([0, 0, 32])
        factors = self.rng.randbytes(16 * count * self.mostly(row + 1, row))
        return m.Mix(listing.pack(self.mostly(names, names[1:])), parts, factors, count, width)

    def attributes(self):
        mode = self.rng.choice([0o755, 0o700, 0o104750])
        return mode, self.rng.choice([0, -(10**9) - 1, 10**18 + 7])

    def write(self):
        def part():
            path, data = self.path(FILES), self.rng.randbytes(self.rng.randrange(100))
            offset = self.rng.choice([0, 64, 5000])
            size = self.mostly(offset + len(data) + self.rng.choice([0, 9]), 0)
            name = self.mostly(self.draft(path), path, chance=0.3)
            return (name, offset, memoryview(data), size, *self.attributes())

        return m.Write(self.some(part))

    def publish(self):
        def item():
            path = self.path()
            draft = self.mostly(b"" if path.endswith(b"/") else self.draft(path), b"")
            target = self.mostly(b"", b"a", b"../..", b"a\0", chance=0.2) if draft else b""
            return (path, draft, target, *self.attributes(), self.chance(0.5))

        return m.Publish(self.some(item))

    def remove(self):
        return m.Remove(self.some(lambda: self.draft(self.path())))

    def clone(self):
        def item():
            path = self.path()
            return (path, self.size(path), self.draft(self.path()), self.chance(0.3))

        return m.Clone(self.some(item))

    def aside(self):
        def item():
            return (self.path(), self.mostly(self.path(KEPT), *NOT_KEPT), self.chance(0.5))

        return m.Aside(self.some(item))

    def delete(self):
        """The stamp 1 stands for the right one, which differs between two trees."""
        return m.Delete(self.some(lambda: (self.path(), self.rng.randrange(3))))

    def spoiled(self, request):
        fields = msgpack.decode(msgpack.encode(request))
        name = self.rng.choice([*fields, "novelty"])
        odd = [None, -2, 2**63, "text", b"bytes", 1.5, [[]], [-2], {"a": [{}]}, True]
        if self.chance(0.3):
            fields.pop(name, None)
        else:
            fields[name] = self.rng.choice(odd)
        body = msgpack.encode(fields)
        return frame(self.mostly(body, body[:-1], body + b"\0", b"", chance=0.2))
