"""Our readers of untrusted bytes. `make fuzz` runs each target under atheris, and
test_fuzz.py feeds the same targets seeded changes. A target returns unless it has found a bug."""

import gzip
import os
import shutil
import sqlite3
import struct
import sys
import tempfile
from contextlib import chdir, closing, suppress
from pathlib import Path

from msgspec import msgpack

from support import forgery
from support.catalogues import FILE, FOLDER, LINK, plant

FROZEN = Path(__file__).resolve().parent.parent / "formats/1"


def prepare():
    """In an empty working folder."""
    shutil.copytree(FROZEN, ".", dirs_exist_ok=True, symlinks=True)
    os.mkdir("root")
    Path("outside").write_bytes(b"private")


def owner(data):
    """The bytes are all that a host says. The first picks the command."""
    from habeas.errors import HabeasError
    from habeas.owner.auditing.examination import AuditOptions
    from habeas.owner.auditing.receipt_audit import audit_receipt
    from habeas.owner.getting.restoring import restore
    from habeas.owner.observer import Observer
    from habeas.owner.session import Session
    from habeas.owner.sites import Site
    from habeas.owner.source import Source
    from habeas.receipts.receipt import Receipt
    from habeas.transport.connect import Reach
    from habeas.transport.parsing import parse
    from habeas.transport.thread import ThreadLink

    class Scripted(Reach):
        def _link(self, location, write):
            return ThreadLink(lambda source, sink: os.write(sink, data[1:65536])), None

    def check_printable(finding):
        assert finding.detail.isprintable()

    reach, command = Scripted(jobs=1), data[0] % 3 if data else 0
    try:
        if command == 0:
            with Session(reach, Observer(check_printable, None), dry_run=True) as session:
                session.use(Receipt("plain.receipt"))
                hosts = [session.copy(Site(parse("host:x")))]
                assert not audit_receipt(session, hosts, AuditOptions(record=False)).result
        elif command == 1:
            with Session(reach, Observer(None, None)) as session:
                session.use(Receipt("plain.receipt"))
                hosts = [Site(parse("host:x"))]
                result, _ = restore(session, "root/back", hosts, (), False, session.reader)
            assert all(warning.isprintable() for warning in result.warnings)
            for path in filter(Path.is_file, Path("root/back").rglob("*")):
                assert path.read_bytes() == Path("data", path.relative_to("root/back")).read_bytes()
            shutil.rmtree("root/back")
        else:
            with closing(Source("host:x", (), "none", reach)) as source:
                assert not any(b"/../" in b"/%s/" % e.path for e in source.entries(lambda *_: None))
    except HabeasError as error:
        assert str(error).isprintable()


def host(data):
    """The bytes are all that a client says to a host with a root."""
    from habeas.host.policy import Policy
    from habeas.host.session import Session
    from habeas.host.stream import serve
    from habeas.wire.framing import Malformed

    before = sorted(os.listdir())
    shutil.copytree("data", "root/data", symlinks=True)
    os.symlink("../../outside", "root/data/door")
    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as sink:
        os.pwrite(source.fileno(), data, 0)
        with suppress(Malformed):
            serve(Session(Policy(b"root", 1, allow_write=True)), source.fileno(), sink.fileno())
        assert b"private" not in os.pread(sink.fileno(), 2**20, 0) or b"private" in data
    assert sorted(os.listdir()) == before and Path("outside").read_bytes() == b"private"
    _empty("root")


def receipt(data):
    """The bytes are a file. Or, after two that pick a row, its body, with the checksums mended."""
    import habeas
    from habeas.owner.api.status import status
    from habeas.receipts import book, receipt, vault

    if data.startswith(b"SQ") or len(data) < 2:
        Path("fuzzed").write_bytes(data)
    else:
        name, kind = (("plain.receipt", receipt), ("parity.book", book))[data[0] % 2]
        shutil.copy(name, "fuzzed")
        with closing(vault.Vault("fuzzed", kind.FORMAT, write=True)) as opened:
            opened.put(data[1] or 1, data[2:])
            opened.commit()
    with suppress(habeas.HabeasError):
        status("fuzzed")
        habeas.explain("fuzzed")


def manifest(data):
    from habeas.errors import HabeasError
    from habeas.manifests.parse import parse

    try:
        parse(data)
        parse(data, "manifest-md5.txt", b"BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n")
    except HabeasError as error:
        assert str(error).isprintable()


def catalogue(data):
    """The bytes are the list of files that all hosts of a spread give."""
    import habeas

    hosts = ["h0", "h1", "h2", "h3"]
    plant(hosts, data, parity=2, block_size=64)
    before = sorted(os.listdir())
    try:
        result = habeas.salvage("root/back", hosts, jobs=1)
        assert all(warning.isprintable() for warning in result.restored.warnings)
    except habeas.HabeasError as error:
        assert str(error).isprintable()
    assert sorted(os.listdir()) == before and Path("outside").read_bytes() == b"private"
    assert os.listdir("root") in ([], ["back"])
    _empty("root")


def rsync(data):
    """The bytes are all that an rsync says. The first picks whether it sends sums or files."""
    from unittest.mock import patch

    from habeas.errors import HostError
    from habeas.storage.base import Meter
    from habeas.transport.connect import Reach
    from habeas.transport.parsing import parse
    from habeas.transport.rsync.file_list import FILE, LINK, Listed
    from habeas.transport.rsync.reader import RsyncReader
    from habeas.transport.rsync.sums import RsyncHost
    from habeas.transport.thread import ThreadLink

    class Scripted(ThreadLink):
        def last_words(self):
            return []

    kind = data[0] % 4 if data else 0
    location = parse("rsync://host/x" if kind & 2 else "host:x")
    files = [(b"a.bin", 700), (b"d/b.bin", 65), (b"d/empty", 0), (b"z", 1)]

    secret = (FROZEN.parent / "2/rsync-sums.received").read_bytes()[5:9] * 4  # with its seed

    def link(*_):
        return Scripted(lambda source, sink: os.write(sink, data[1:65536]))

    try:
        with patch("habeas.transport.rsync.links.start", link):
            if kind & 1:
                with closing(RsyncReader(location, b"", Reach())) as reader:
                    extents = [(path, size, 0, size, 0) for path, size in files]
                    assert len(reader.read(extents, 64, Meter()).value) == 766
            else:
                listed = [Listed(path, FILE, size) for path, size in files]
                listed.append(Listed(b"link", LINK, target=b"x"))
                answers = RsyncHost(location, False, Reach()).outcomes(secret, listed, id)
                outcomes = {one.path: outcome for one, outcome in answers}
                assert len(outcomes) == 6 and all(o.detail.isprintable() for o in outcomes.values())
    except HostError as error:
        assert str(error).isprintable()


def recovery(data):
    """The bytes are the body of a stripe's table, or with a leading zero, a whole file."""
    import habeas
    from habeas.receipts.receipt import Receipt
    from habeas.receipts.recovery_file import Draft, RecoveryFile, label_of

    if not os.path.exists("second"):
        shutil.copytree(FROZEN.parent / "2", "second", symlinks=True)
        os.remove("second/data/z")
    with chdir("second"):
        Path("fuzzed").write_bytes(data[1:] if data[:1] == b"\0" else _frozen_recovery())
        if data[:1] != b"\0":
            with Receipt("plain.receipt") as receipt:
                label = label_of(receipt.head.secret)
            with RecoveryFile("fuzzed", label) as file:
                shape, sums = file.shape, file.sums(0)
            cells = list(struct.iter_unpack("<10sIII", data[1 : 1 + (len(data) - 1) // 22 * 22]))
            with closing(
                Draft(os.path.abspath("fuzzed"), label, bytes(8), shape, [len(cells)])
            ) as draft:
                draft.write(0, cells, sums)
                draft.publish()
        with suppress(habeas.HabeasError):
            if habeas.get(
                "plain.receipt", "back", sources="data", recovery="fuzzed", only=["z"], jobs=1
            ):
                assert Path("back/z").read_bytes() == (FROZEN.parent / "2/data/z").read_bytes()
        shutil.rmtree("back", ignore_errors=True)


def public(data):
    """After a byte that picks it, the bytes are a part of a public receipt, or all of it."""
    import habeas

    sound = (FROZEN.parent / "2/public").read_bytes()
    parts, kind = list(forgery.parts_of(sound)), data[0] % 4 if data else 3
    parts[kind : kind + 1] = [data[1:]]
    made = forgery.forged(*parts) if kind < 3 else forgery.with_checksum(data[1:])
    Path("root/fuzzed").write_bytes(made)
    os.environ["XDG_STATE_HOME"] = os.path.abspath("root/state")
    before, copy = sorted(os.listdir()), str(FROZEN.parent / "2/data")
    try:
        habeas.explain("root/fuzzed")
        findings = habeas.audit("root/fuzzed", copy, jobs=1).findings
        assert all(finding.detail.isprintable() for finding in findings)
        habeas.get("root/fuzzed", "root/back", sources=copy, jobs=1)
    except habeas.HabeasError as error:
        assert str(error).isprintable()
    assert sorted(os.listdir()) == before and Path("outside").read_bytes() == b"private"
    assert set(os.listdir("root")) <= {"fuzzed", "state", "back"}
    _empty("root")


def tap(data):
    """The bytes are both sides of an SFTP connection, each turn after its side and length."""
    from habeas.errors import HabeasError
    from habeas.owner.tapping.watcher import Watcher
    from habeas.owner.tidings import Fate, Tidings
    from habeas.receipts.tap_logs import Brief, Log, Run

    run = Run.begin("tapped", Brief(b"ssh", "host", None, b"/r", 0, 0, b"s" * 16, 64))
    with closing(Log(run)) as log, suppress(HabeasError, OSError):
        watcher = Watcher(run.brief, log.add)
        while data:
            side, length = divmod(data[0], 128)
            (watcher.from_host if side else watcher.from_command)(data[1 : 1 + length])
            data = data[1 + length :]
    with Tidings([run], lambda _: True) as told:
        for one in told.all():
            assert not {b"..", b".", b""} & set(one.path.removesuffix(b"/").split(b"/"))
            assert one.fate is not Fate.WHOLE or len(one.tags) == -(-one.size // 64) * 16
    run.end()
    run.remove()


def _conversation():
    from habeas.storage.stores.sftp.packets import TRUNCATE, WRITE, Kind, Offset, pack

    def ok(number):
        return pack(Kind.STATUS, number, 0, b"", b"")

    turns = [
        (pack(Kind.INIT, 3), pack(Kind.VERSION, 3)),
        (pack(Kind.OPEN, 1, b"/r/d/new", WRITE | TRUNCATE, 0), pack(Kind.HANDLE, 1, b"h")),
        (pack(Kind.WRITE, 2, b"h", Offset(0), bytes(range(70))), ok(2)),
        (pack(Kind.CLOSE, 3, b"h"), ok(3)),
        (pack(Kind.EXTENDED, 4, b"posix-rename@openssh.com", b"/r/d/new", b"/r/d/a"), ok(4)),
        (pack(Kind.RENAME, 5, b"/r/e", b"/r/./f"), ok(5)),
        (pack(Kind.REMOVE, 6, b"/r/d/../b"), ok(6)),
        (pack(Kind.OPENDIR, 7, b"/r/d"), pack(Kind.HANDLE, 7, b"h")),
        (pack(Kind.READDIR, 8, b"h"), pack(Kind.NAME, 8, 1, b"a", b"", 0)),
        (pack(Kind.READDIR, 9, b"h"), pack(Kind.STATUS, 9, 1, b"", b"")),
    ]
    return b"".join(bytes([len(a)]) + a + bytes([128 + len(b)]) + b for a, b in turns)


def _frozen_recovery():
    return gzip.decompress((FROZEN.parent / "2/recovery.gz").read_bytes())


def _empty(top):
    os.chmod(top, 0o700)
    for folder, folders, _ in os.walk(top):
        for path in (os.path.join(folder, name) for name in folders):
            if not os.path.islink(path):
                os.chmod(path, 0o700)
    shutil.rmtree(top)
    os.mkdir(top)


def seeds(target):
    if target == "tap":
        return [_conversation()]
    if target == "catalogue":
        rows = [(b"", FOLDER, 0, 1, b""), (b"d/", FOLDER, 0, 1, b""), (b"up", LINK, 0, 1, b"../..")]
        rows += [(p, FILE, os.path.getsize(b"data/" + p), 1, b"") for p in (b"a.bin", b"d/b.bin")]
        return [msgpack.encode([*rows, (b"up/outside", FILE, 0, 1, b"")])]
    if target == "owner":
        names = ("audit", "get", "seal")
        return [
            bytes([i]) + (FROZEN / f"{name}.received").read_bytes() for i, name in enumerate(names)
        ]
    if target == "recovery":
        whole = _frozen_recovery()
        return [b"\0" + whole, b"\1" + whole[-3 * 22 :]]
    if target == "public":
        whole = (FROZEN.parent / "2/public").read_bytes()
        header, rows, records = forgery.parts_of(whole)
        parts = [msgpack.encode(header), msgpack.encode(rows), records, whole[:-32]]
        return [bytes([kind]) + part for kind, part in enumerate(parts)]
    if target == "rsync":
        greeting = b"@RSYNCD: 32.0 md5\nWelcome\n@RSYNCD: OK\n"
        said = [
            (FROZEN.parent / f"2/rsync-{name}.received").read_bytes() for name in ("sums", "files")
        ]
        return [bytes([i]) + (greeting + said[i % 2][4:] if i & 2 else said[i]) for i in range(4)]
    if target == "host":
        return [path.read_bytes() for path in sorted(FROZEN.glob("*.sent"))]
    if target == "manifest":
        lines = [b"%s *./a b\r\n" % (b"A0" * 32), b"\\SHA1 (a\\nb) = %s\n" % (b"0" * 40)]
        lines += [b"%%%% HASHDEEP-1.0\n%%%% size,md5,filename\n1," + b"f" * 32 + b",/a,b\n"]
        return [*lines, lines[0].decode().encode("utf-16")]
    found = []
    for number, name in enumerate(("plain.receipt", "parity.book")):
        found.append((FROZEN / name).read_bytes())
        with closing(sqlite3.connect(f"file:{FROZEN / name}?immutable=1", uri=True)) as db:
            rows = db.execute("SELECT id, body FROM blobs WHERE id > 0")
            found += [bytes([number, row]) + body for row, body in rows]
    return found


def changed(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at = rng.randrange(min(len(data), rng.choice([60, 300, len(data)])))
        if rng.random() < 0.9:  # keeping the length keeps the frames
            data[at] = rng.choice(
                [0, 1, 0x2E, 0x2F, 0x7F, 0xC0, 0xFF, data[at] ^ 1, rng.randrange(256)]
            )
        else:
            data[at : at + rng.randrange(4)] = rng.randbytes(rng.randrange(1, 4))
    return bytes(data)


def main(target, *options):
    import atheris

    corpus = Path("build/fuzz", target).absolute()
    corpus.mkdir(parents=True, exist_ok=True)
    memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with (
        atheris.instrument_imports(include=["habeas"]),  # throughout: many imports come late
        tempfile.TemporaryDirectory(dir=memory) as folder,
        chdir(folder),
    ):
        prepare()
        for number, seed in enumerate(seeds(target)):
            (corpus / f"seed-{number}").write_bytes(seed)
        words = [sys.argv[0], str(corpus), f"-artifact_prefix={corpus}-", "-timeout=30", *options]
        atheris.Setup(words, globals()[target])
        atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
