"""Drives every C loop, for a build with sanitizers. Prints where the extension came from."""

import os

from support.files import flip, make_tree
from support.model import run_trees

import habeas
from habeas import mint
from habeas.field import _native

run_trees(range(12))
make_tree("large", {"windows": 17 * 2**20 + 5, "small": 4097, "n" * 255: 0})
os.truncate("large/small", 2**22)
habeas.seal("large", "r")
for code in ("rs", "crt"):
    mint("large", code, 3, code=code)
    assert habeas.audit(code, "large")
mint("large", "many", 6)
assert habeas.audit("many", "large")
mint("large", "sums", 17, rsync=True)
assert habeas.protect("r", "recovery", size="20%")
assert habeas.publish("r", "public") and habeas.audit("public", "large")
flip("large/windows", 2**23)
for direct in (False, True):
    (finding,) = habeas.audit("r", "large", direct=direct).findings
    assert finding.ranges == ((2**23, 2**23 + 2**18),)
print(os.path.dirname(_native.__file__))
