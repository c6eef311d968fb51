"""Made the folder 2, for what came after format 1: `python freeze_2.py PART`.

A file that exists is never made again. Its secrets are public, and guard only these bytes.
"""

import gzip
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from msgspec.structs import replace
from support import HERE
from support.files import flip, make_tree
from support.run import habeas

import habeas as api
from habeas.owner.patching.patcher import Patcher
from habeas.receipts import publication, recovery_note
from habeas.receipts.receipt import Receipt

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


def spread():
    """With notes, catalogues and generations."""
    hosts = [f"host:spread-{number}" for number in range(3)]
    habeas("put", "host:data", "spread.receipt", *hosts, "--parity=1", "--block-size=64").expect(0)


def witness():
    mint = ("mint", "host:data", "witness.book", "--count=3", "--per-file")
    habeas(*mint, "--receipt=plain.receipt").expect(0)


def history():
    os.environ["XDG_STATE_HOME"] = os.path.abspath("history")
    habeas("audit", "public", "host:data").expect(0)


def used():
    """A receipt with every kind of blob, two undo files, and a patch that no host has yet."""
    receipt = "used.receipt"
    os.environ["XDG_CACHE_HOME"] = scratch = tempfile.mkdtemp()
    habeas("put", "host:data", receipt, "host:used", "--block-size=64", "--prover=sent").expect(0)
    api.protect(receipt, f"{scratch}/recovery")
    api.publish(receipt, f"{scratch}/public")
    with Receipt(receipt, write=True) as opened:  # no path of this machine stays in it
        for module, name in ((publication, b"/used.public"), (recovery_note, b"/used.recovery")):
            module.write(opened.vault, replace(module.read(opened.vault), path=name))
        opened.vault.commit()
    flip("used/a.bin", 699)
    habeas("repair", receipt, "--from=host:data").expect(0)
    api.forget(receipt, "z")
    with patch.object(Patcher, "_write", lambda *_: ["cut short"]), suppress(api.HostError):
        api.patch(receipt, "d/b.bin", 1, b"patched")
    shutil.rmtree(scratch)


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
