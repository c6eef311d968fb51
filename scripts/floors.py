"""Print constraints that hold each library at the oldest version that pyproject.toml allows."""

import tomllib
from itertools import chain
from pathlib import Path

ROOT = Path(__file__).parent.parent


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = dict(
        line.split("==")
        for line in (ROOT / "constraints.txt").read_text().splitlines()
        if not line.startswith("#")
    )
    for requirement in chain(project["dependencies"], *project["optional-dependencies"].values()):
        name, _, floor = requirement.partition(">=")
        if floor:
            pins[name] = floor
    for name, version in pins.items():
        print(f"{name}=={version}")


if __name__ == "__main__":
    main()
