"""Reading files once, and evaluating each host's piece of them at many points."""

from collections.abc import Callable, Generator, Iterable
from typing import NamedTuple

from habeas import field
from habeas.entries import Entry
from habeas.owner import stripes
from habeas.owner.pieces import Cut
from habeas.owner.session import Session
from habeas.owner.stripes import Geometry, Run
from habeas.schemes.block_sums import BLOCK
from habeas.schemes.fingerprints import Evaluator, Section, Segment
from habeas.storage.base import Meter
from habeas.storage.workers import SLICE_FILES

_VECTOR_BYTES = 4 * 1024**2  # of results for one portion


class Evaluated(NamedTuple):
    entry: Entry
    vectors: list[bytes]  # one a host
    error: int


def evaluate_files(
    geometry: Geometry,
    files: Iterable[Entry],
    read: Callable[[list[Run], Meter], list[Cut]],
    hash: Evaluator,
    jobs: int,
    session: Session,
    advanced: Callable[[int], None],
) -> Generator[Evaluated]:
    layout = geometry.layout
    block_size = geometry.block_size
    meter = Meter()

    def evaluate(portion: list[Run]) -> tuple[list[int], list[tuple[bytes, int]]]:
        cuts = read(portion, meter)
        sections = []
        for cut, piece in ((cut, piece) for cut in cuts for piece in range(layout.hosts)):
            size = layout.piece_size(cut.run.entry.size, piece)
            _, length = cut.run.bounds(size, block_size)
            data: Segment = cut.pieces[piece] if piece < layout.data else b""
            if piece >= layout.data:
                data = field.combine(layout.row(piece), cut.pieces)
            data = bytes(data).ljust(length, b"\0") if 0 < len(data) < length else data
            last = cut.run.end == stripes.stripes_in(geometry, cut.run.entry)
            sections.append(Section(data, length, size, last))
        return [cut.error for cut in cuts], hash.sections(sections)

    most = min(max(_VECTOR_BYTES // max(len(hash.zero) * layout.hosts, 1), 1), SLICE_FILES)
    runs = (stripes.whole(geometry, entry) for entry in files)
    # rsync's sums need its blocks whole.
    portions = stripes.portions(geometry, runs, most, multiple=max(BLOCK // block_size, 1))
    vectors, error = [hash.zero] * layout.hosts, 0
    with session.in_order(evaluate, portions, jobs, meter) as results:
        for portion, (errors, values) in results:
            for index, run in enumerate(portion):
                error = error or errors[index]
                for piece in range(layout.hosts):
                    at = index * layout.hosts + piece
                    vectors[piece] = hash.join(vectors[piece], *values[at])
                if run.end == stripes.stripes_in(geometry, run.entry):
                    yield Evaluated(run.entry, vectors, error)
                    vectors, error = [hash.zero] * layout.hosts, 0
            advanced(
                sum(run.bounds(run.entry.size, block_size * layout.data)[1] for run in portion)
            )
