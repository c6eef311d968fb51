"""Made the folder 2, for what came after format 1: `python freeze_2.py PART`.

A file that exists is never made again. Its secrets are public, and guard only these bytes.
"""

import gzip
import os
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from support import HERE
from support.files import make_tree
from support.run import habeas

TREE = {"a.bin": 700, "d/b.bin": 65, "d/empty": 0, "link": "a.bin", "z": 1}


def rsync():
    def recorded(name):
        return "--remote-command", f'f() {{ rsync "$@" | tee rsync-{name}.received; }}; f'

    mint = ("mint", "host:data", "rsync.book", "--count=3", "--rsync", "--receipt=plain.receipt")
    habeas(*mint, *recorded("files")).expect(0)
    habeas("audit", "rsync.book", *recorded("sums")).expect(0)


def recovery():
    """With a copy of the receipt, which would record the file's full path."""
    shutil.copy("plain.receipt", "scratch")
    habeas("protect", "scratch", "recovery").expect(0)
    os.remove("scratch")
    with open("recovery", "rb") as whole, gzip.GzipFile("recovery.gz", "wb", mtime=0) as packed:
        packed.write(whole.read())
    os.remove("recovery")


def public():
    shutil.copy("plain.receipt", "scratch")
    habeas("publish", "scratch", "public").expect(0)
    os.remove("scratch")


def main(part):
    folder = Path(__file__).resolve().parent / "2"
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    os.environ["HABEAS_SSH"] = str(HERE / "local-ssh")
    if not folder.exists():
        make_tree(folder / "data", TREE)
    os.chdir(folder)
    if not os.path.exists("plain.receipt"):
        # Remote names throughout, so that no path of the machine that ran this is kept.
        habeas("seal", "host:data", "plain.receipt", "--block-size", "64").expect(0)
    assert not any(name.startswith(part) for name in os.listdir())
    globals()[part]()


if __name__ == "__main__":
    main(*sys.argv[1:])
