"""The C extension. Elements are 16 bytes; long calls release the GIL."""

from array import array
from collections.abc import Callable, Sequence
from typing import TypeVar

from typing_extensions import Buffer

NOT_A_FILE: int
RESIZED: int
CHANGED: int
FOLD_BYTES: int

# Root folder, (path, size, offset, length, stamp) for each file, block size, meter.
_T = TypeVar("_T")
_Reading = tuple[int, Sequence[tuple[bytes, int, int, int, int]], int, array[int]]
# The value; (index, errno or a constant above, size found) for each file that failed; and a
# byte for each block, 1 where it was not read.
_Result = tuple[bytes, list[tuple[int, int, int]], bytes]

def kernels() -> list[str]:
    """Those that this processor can run, fastest first."""

def select(name: str, /) -> bool: ...
def keep_heap() -> None:
    """Have glibc reuse large buffers, as faulting in a new one costs more than filling it."""

def multiply(a: bytes, b: bytes, /) -> bytes: ...
def power(a: bytes, exponent: int, /) -> bytes: ...
def horner(point: bytes, data: Buffer, /) -> bytes: ...
def weigh(point: bytes, data: Buffer, /) -> bytes: ...
def tags(secret: bytes, block_size: int, data: Buffer, /) -> bytes: ...
def combine(factors: list[bytes], rows: Sequence[Buffer], /) -> bytes: ...
def mix(
    sums: bytearray, data: Buffer, parts: list[tuple[int, int, int]], factors: bytes, count: int, /
) -> None:
    """Adds to `count` sums, which lie end to end, each row times its factor for that sum.

    Each part is (length, row, offset in the row), in ascending order. `data` has their bytes end
    to end, or is empty for zeros. `factors` has `count` elements for each row.
    """

def add_weighed(
    sums: bytearray, data: Buffer, lengths: list[int], weights: bytes, block_size: int, /
) -> None:
    """As `schemes.public.weighed`, for the blocks of files of these lengths, end to end."""

def weigh_by_scalars(scalars: bytes, block: Buffer, /) -> bytes:
    """Four sums of 48 bytes: of each cell times one 64-bit word of its scalar, the lowest first."""

def horners(points: bytes, segments: Sequence[Buffer], /) -> bytes:
    """For each segment, its value at each point."""

def horners_together(points: bytes, data: Buffer, /) -> bytes:
    """As `horners` for one segment, a multiple of FOLD_BYTES. Quicker at many points."""

def residues(moduli: bytes, segments: Sequence[Buffer], /) -> bytes:
    """Likewise, 32 bytes of a number congruent to the segment, zero-padded to 16."""

def block_sums(secrets: bytes, data: Buffer, strong_size: int, /) -> bytes:
    """The data's value for each secret, as `schemes.block_sums.reference` defines it."""

def joins(points: bytes, left: bytes, right: bytes, shift: int, /) -> bytes:
    """left * point^shift + right, at each point."""

def read_tags(reading: _Reading, secret: bytes, /) -> _Result: ...
def read_proof(reading: _Reading, point: bytes, before: int, /) -> _Result:
    """The share of a proof that these blocks make when `before` blocks precede them."""

def open_folder(root: int, path: bytes, /) -> int:
    """Open a folder below `root`, following no link."""

def list_folder(fd: int, prefix: bytes, /) -> tuple[list[bytes], list[bytes]]:
    """All paths, unsorted, and again those that are neither file nor folder. Closes `fd`."""

def examine(
    root: int, paths: Sequence[bytes], make: Callable[[bytes, int, int, int, int], _T], /
) -> tuple[list[_T | int], list[int], float]:
    """For each path, `make(path, mode, size, mtime, stamp)` or an errno.

    Then the indexes of the links, and the seconds after which any write changes a stamp.
    """

def read_bytes(reading: _Reading, /) -> _Result:
    """Holes and gaps are zeros. If there is nothing else, the value is empty."""

def write_parts(
    root: int, parts: Sequence[tuple[bytes, int, Buffer, int, int, int, bool]], /
) -> tuple[int, int]:
    """Each is (path, offset, data, size, mode, mtime, create). Returns how many, and an errno."""

def rename_drafts(root: int, renamings: Sequence[tuple[bytes, bytes, bool]], /) -> list[int]:
    """Each is (draft's path, new name, replace). Returns an errno or 0 for each."""

def link_drafts(root: int, links: Sequence[tuple[bytes, bytes, int]], /) -> list[int]:
    """Each is (path, draft's path, the size that the file must have). Returns likewise."""

def set_aside(root: int, items: Sequence[tuple[bytes, bytes, bool]], /) -> list[int]:
    """Each is as an `Aside`. Returns likewise."""

def remove_names(root: int, paths: Sequence[bytes], /) -> list[int]:
    """Files, links and empty folders. Returns likewise."""

def count_names(root: int, paths: Sequence[bytes], /) -> list[int]:
    """Each path's number of hard links; 0 where that is not known."""

def start_disk(fd: int, offset: int, length: int, /) -> None: ...
def open_in(folder: int, name: bytes, flags: int, /) -> int: ...
def sync_one(fd: int, /) -> int: ...
def sync_all(fd: int, /) -> int:
    """Flush the file system. Returns an errno or 0."""
