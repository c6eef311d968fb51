"""A manifest of any format, as the files that it lists."""

from itertools import chain

from habeas.manifests import bag, hashdeep, sums
from habeas.manifests.lines import lines
from habeas.manifests.listed import Listed


def parse(data: bytes, name: str = "manifest", declaration: bytes | None = None) -> list[Listed]:
    """`declaration` is the bagit.txt of a bag's manifest. Raises nothing but HabeasError."""
    if declaration is not None:
        return list(bag.read(data, name, declaration))
    rest = lines(data, name)
    for number, line in rest:
        if not line.lstrip().startswith((b"#", b";")):
            read = hashdeep.read if line.lstrip().startswith(hashdeep.MARK) else sums.read
            return list(read(chain([(number, line)], rest), name))
    return []
