"""The plan of a repair: a job for each harmed file on each host, in a temporary database."""

from collections.abc import Iterator

from msgspec import Struct, msgpack

from habeas.entries import Entry
from habeas.owner.results import Range
from habeas.owner.scratch import Scratch
from habeas.owner.writing.misfits import Misfit
from habeas.owner.writing.writer import Way


class Job(Struct, array_like=True):
    path: bytes
    name: bytes  # on the host
    ranges: list[Range]  # to write
    anew: bool  # through a draft, not in place
    there: Entry | None = None  # what it replaces or writes to
    differing: list[Range] = []  # of that
    # A file on the host, with its size, that the draft starts as; `ranges` then has the rest.
    base: tuple[bytes, int] | None = None
    is_linkable: bool = False  # it is kept, and needs no change
    keep: bool = False  # in the undo file
    ours: bool = True
    way: Way = Way()
    is_drafted: bool = False  # a put that was cut short has left its whole draft
    lost: list[Range] = []
    refused: Misfit | None = None  # why it is left as it is, if not for lost blocks
    is_new: bool = False  # no version of it was ever seen there


class Jobs(Scratch):
    def __init__(self) -> None:
        super().__init__(
            "CREATE TABLE jobs (nth, path, body, PRIMARY KEY (nth, path));"
            "CREATE TABLE lost (path BLOB PRIMARY KEY);"
        )

    def put(self, nth: int, job: Job) -> None:
        row = (nth, job.path, msgpack.encode(job))
        self.db.execute("INSERT OR REPLACE INTO jobs VALUES (?, ?, ?)", row)

    def lose(self, path: bytes) -> None:
        """The file cannot be made whole, so it is left as it is on every host."""
        self.db.execute("INSERT OR IGNORE INTO lost VALUES (?)", (path,))

    def at(self, nth: int) -> Iterator[Job]:
        """In byte order. Jobs may be put meanwhile."""
        query = (
            "SELECT body, path IN lost FROM jobs WHERE nth = ? AND path > ? "
            "ORDER BY path LIMIT 1024"
        )
        last = b""
        while rows := self.db.execute(query, (nth, last)).fetchall():
            for body, lost in rows:
                job = msgpack.decode(body, type=Job)
                if lost and not job.refused:
                    job.lost = job.lost or job.ranges
                last = job.path
                yield job
