"""Made the folder escrow, with an escrow at format 1: `python freeze_escrow.py`.

It is never made again. Its key and secrets are public, and guard only these bytes.
"""

import os
import shutil
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from support import HERE
from support.files import make_tree

import habeas as api
from habeas.owner.escrowing import depositing
from habeas.receipts.receipt import Receipt

depositing._WHOLE = 0  # so that a small receipt has changes too
(folder := Path(__file__).with_name("escrow")).mkdir()
os.chdir(folder)
os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
os.environ["HABEAS_SSH"] = str(HERE / "local-ssh")
make_tree("data", {"large": 150_000, "patched": 700, "d/forgotten": 9, "z": 1})
api.put("data", "receipt", "host:copy", block_size=64)
api.put("data/z", "single.receipt", "host:single")
shutil.rmtree("data")
for name in ("receipt", "single.receipt"):
    with Receipt(name, write=True) as opened, opened.transaction():
        opened.head.source = b"/data"  # no path of this machine stays in it
    api.escrow(name, "key")
api.forget("receipt", "/d", no_undo=True)
api.patch("receipt", "patched", 3, b"new")
with Receipt("receipt", write=True) as opened, opened.transaction():
    opened.shut_out_older()  # a change may bring a newer format
api.escrow("receipt")
os.remove("single.receipt")
