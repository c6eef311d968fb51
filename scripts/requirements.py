"""Print the libraries that Habeas needs, with those of the extras that are named."""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]


def of_extras(extras: list[str]) -> Iterator[str]:
    for extra in extras:
        for requirement in PROJECT["optional-dependencies"][extra]:
            own = re.fullmatch(r"habeas\[(.*)\]", requirement)
            yield from of_extras(own[1].split(",")) if own else [requirement]


if __name__ == "__main__":
    print(*sorted({*PROJECT["dependencies"], *of_extras(sys.argv[1:])}), sep="\n")
