"""Made the folder for a format: `python freeze.py N`. A folder that exists is never made again.

Its secrets are public, and guard nothing but the few bytes beside them.
"""

import os
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from support import HERE
from support.files import make_tree
from support.run import habeas, relay

TREE = {"a.bin": 700, "d/b.bin": 65, "d/empty": 0, "link": "a.bin", "z": 1}

folder = Path(__file__).resolve().parent / sys.argv[1]
folder.mkdir()
os.chdir(folder)
os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
os.environ["HABEAS_SSH"] = str(HERE / "local-ssh")


def recorded(name, *arguments, status=0):
    habeas(*arguments, *relay("tap")).expect(status)
    for way in ("sent", "received"):
        os.rename(way, f"{name}.{way}")


# Remote names throughout, so that no path of the machine that ran this is kept.
make_tree("data", TREE)
recorded("seal", "seal", "host:data", "plain.receipt", "--block-size", "64", "--jobs", "1")
recorded("audit", "audit", "plain.receipt")
recorded("get", "get", "plain.receipt", "scratch", "--jobs", "1")
hosts = [f"host:h{number}" for number in range(4)]
habeas("put", "host:data", "spread.receipt", *hosts, "--parity", "2", "--block-size", "64").expect(
    0
)
for name, options in {
    "rs": [],
    "crt": ["--code=crt"],
    "openssl": ["--openssl"],
    "per-file": ["--per-file"],
}.items():
    habeas(
        "mint", "host:data", f"{name}.book", "--count=3", "--receipt=plain.receipt", *options
    ).expect(0)
recorded("token", "audit", "rs.book")
for name, options in {"sum": [], "parity": ["--cheaters=1", "--silent=1"]}.items():
    habeas(
        "mint",
        hosts[0],
        f"{name}.book",
        "--count=3",
        "--spread=spread.receipt",
        f"--scheme={name}",
        *options,
    ).expect(0)
habeas("delegate", "parity.book", "delegated.book", "--count=1").expect(0)
shutil.rmtree("scratch")
recorded("put", "put", "data", "scratch.receipt", "host:new", "--block-size", "64")
shutil.rmtree("new")
os.remove("scratch.receipt")
