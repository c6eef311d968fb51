"""Giving hosts a catalogue of our choice, with checksums that fit, as a hostile host could."""

import hashlib
import zlib
from pathlib import Path

import msgspec

FILE, FOLDER, LINK = 0o100644, 0o40755, 0o120777
LABEL = "0badf00d"


def plant(hosts, packed, *, parity, block_size):
    """`packed` is the one segment, before compression."""
    segment = zlib.compress(packed)
    rows = int.from_bytes(packed[:1]) & 15  # as many as a short list says that it has
    digest = hashlib.sha256(segment).hexdigest()[:32]
    for piece, host in enumerate(hosts):
        folder = Path(host, f".habeas-spread-{LABEL}.catalogue")
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "0-0").write_bytes(segment)
        note = {
            "spread": LABEL,
            "piece": piece,
            "data": len(hosts) - parity,
            "parity": parity,
            "generation": 0,
            "mark": "",
            "block_size": block_size,
            "catalogue": {"version": "", "segments": 1, "rows": rows, "digest": digest},
        }
        line = msgspec.json.encode(note)
        check = hashlib.sha256(line).hexdigest()[:16].encode()
        Path(host, f".habeas-spread-{LABEL}").write_bytes(b"%s\n%s\n" % (line, check))
