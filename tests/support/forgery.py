"""Public receipts that no publisher would write, with a right checksum."""

import hashlib
import zlib

from msgspec import msgpack


def parts_of(data):
    """The header, the rows and the records."""
    frames, at = [], 10
    while length := int.from_bytes(data[at : at + 4], "little"):
        frames.append(data[at + 4 : at + 4 + length])
        at += 4 + length
    rows = [row for frame in frames[1:] for row in msgpack.decode(zlib.decompress(frame))]
    return msgpack.decode(frames[0]), rows, data[at + 4 : -32]


def forged(header, rows, records):
    """The header and the rows may be given encoded."""
    header, rows = (p if isinstance(p, bytes) else msgpack.encode(p) for p in (header, rows))
    frames = [len(f).to_bytes(4, "little") + f for f in (header, zlib.compress(rows), b"")]
    return with_checksum(b"HABEAS-P\1\0" + b"".join(frames) + records)


def with_checksum(body):
    return body + hashlib.sha256(body).digest()
