"""The parts of `life.py`.

| Module | Job |
|---|---|
| `driver`, `odd_disks.c` | run one command, under a wrong clock, on odd disks, or until a kill |
| `world` | a plain record of the source, the disks and what is sealed |
| `user`, `mishaps` | what happens to the source, and to the disks |
| `commands`, `keeping` | the commands, each with what its answer promises |
| `obeying` | a user who pastes whatever was advised |
| `losses`, `claims` | what may leave a disk; what `get` must still give |
| `steps` | one life: draws each step, and puts each command through the checks |
"""

# Kinds of fault that do not end a life, by how they begin, and those that were then met.
tolerated = []
met = []


class Fault(AssertionError):
    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")
        self.kind = kind


def require(holds, kind, detail=""):
    if holds:
        return
    if not kind.startswith(tuple(tolerated)):
        raise Fault(kind, detail)
    met.append(kind)
