"""A set of paths as stretches in byte order, so that a whole tree takes two paths."""

from bisect import bisect_left, bisect_right

# From a path up to another, or to the end.
Stretch = tuple[bytes, bytes | None]


class PathSet:
    """Changes `edges` in place. The set begins at the first edge, ends at the second, and so on."""

    def __init__(self, edges: list[bytes]) -> None:
        self.edges = edges

    def __contains__(self, path: bytes) -> bool:
        return bisect_right(self.edges, path) % 2 == 1

    def add(self, start: bytes, end: bytes | None) -> None:
        self._set(start, end, inside=True)

    def remove(self, start: bytes, end: bytes | None) -> None:
        self._set(start, end, inside=False)

    def _set(self, start: bytes, end: bytes | None, *, inside: bool) -> None:
        if end is not None and start >= end:
            return
        first = bisect_left(self.edges, start)
        last = len(self.edges) if end is None else bisect_right(self.edges, end)
        new = []
        if (first % 2 == 1) != inside:
            new.append(start)
        if end is not None and (last % 2 == 1) != inside:
            new.append(end)
        self.edges[first:last] = new
