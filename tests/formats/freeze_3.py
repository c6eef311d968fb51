"""Made the folder 3, with receipts at format 2: `python freeze_3.py`.

It is never made again. Its secrets are public, and guard only these bytes.
"""

import os
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from support import HERE
from support.files import edit, make_tree
from support.kept import now

import habeas as api
from habeas.receipts.receipt import Receipt

(folder := Path(__file__).with_name("3")).mkdir()
os.chdir(folder)
os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
os.environ["HABEAS_SSH"] = str(HERE / "local-ssh")
make_tree("data", {"edited": 700, "deleted": 65, "d/moved": 9, "archived": 130, "z": 1})
api.put("data", "receipt", "host:copy", keep="forever", block_size=64)
Path("moment").write_text(now())
api.archive("receipt", ["/archived"], remove=True)
edit("data/edited")
os.remove("data/deleted")
os.rename("data/d", "data/e")
api.put(receipt="receipt", prune=True, delete=True)
os.remove("receipt.undo-1")
with Receipt("receipt", write=True) as opened, opened.transaction():
    opened.head.source = b"/data"  # no path of this machine stays in it
