"""What recovery data can do, as values."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Mendable:
    """The harmed files at a location, by whether recovery data alone can make them whole.

    A file is `uncertain` if that depends on how much is left of what is resized or unproven.
    """

    location: str
    files_mendable: int
    files_beyond: int
    files_uncertain: int


@dataclass(frozen=True, kw_only=True)
class Protection:
    """Among the protected bytes, it mends any `bears_bytes` in a row, or any `bears_blocks` blocks.

    Both figures leave out the `damage` that is known. `trouble` says why the file cannot be used.
    """

    recovery_file: str
    recovery_bytes: int = 0
    bytes_protected: int = 0
    bytes_unprotected: int = 0
    bears_bytes: int = 0
    bears_blocks: int = 0
    damage: tuple[Mendable, ...] = ()
    trouble: str = ""
