"""A prover that follows docs/protocol.md alone and imports nothing from Habeas.

It keeps the data compressed: its location is a zip file.
"""

import sys
import zipfile
import zlib

from msgspec import msgpack


def multiply(a, b):
    product = 0
    for i in range(127, -1, -1):
        product ^= a if b >> i & 1 else 0
        a = a >> 1 ^ (0xE1 << 120 if a & 1 else 0)
    return product


def prove(archive, request):
    if "listing" not in request:
        return {"type": "differs"}
    paths = zlib.decompress(request["listing"]).split(b"\0")[:-1:2]
    size, point, power = request["block_size"], int.from_bytes(request["point"]), 1 << 127
    total = [0] * (size // 16)
    for index, (path, sealed) in enumerate(zip(paths, request["sizes"], strict=True)):
        data = archive.read(path.decode()) if sealed > 0 else b""
        end = request.get("limit") if index == len(paths) - 1 else None
        data = data[request.get("offset", 0) if index == 0 else 0 : end]
        for start in range(0, len(data), size):
            power, block = multiply(power, point), data[start : start + size]
            for at in range(0, len(block), 16):
                element = int.from_bytes(block[at : at + 16].ljust(16, b"\0"))
                total[at // 16] ^= multiply(power, element)
    return {"type": "proof", "block": b"".join(element.to_bytes(16) for element in total)}


def main():
    source, sink = sys.stdin.buffer, sys.stdout.buffer
    sink.write(b"\n\0habeas\0\n")
    while header := source.read(4):
        request = msgpack.decode(source.read(int.from_bytes(header)))
        if request["type"] == "hello":
            archive = zipfile.ZipFile(request["path"].decode())
            body = msgpack.encode({"type": "welcome", "version": 1, "found": "folder"})
        else:
            body = msgpack.encode(prove(archive, request))
        sink.write(len(body).to_bytes(4) + body)
        sink.flush()


main()
