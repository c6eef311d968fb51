"""All that a program can rely on, as a set of lines. A release may only add to them.

Run with a release's own Python, this prints the lines to freeze as released/NUMBER.txt.
"""

import dataclasses
import inspect
import json
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir
from importlib import import_module
from pathlib import Path

import click

from habeas.cli.app import COMMANDS
from habeas.wire import web

# Each is a command, or `!` and a shell line that harms something.
SESSION = """
seal data r --at copy --block-size 4K
! cp -a data copy
seal data checked --check-against sums
audit r
audit r --max-age 1d --prometheus metrics
audit r local://$PWD/copy --sample 10% --only a
audit r --ssh false host:copy
audit nowhere
audit
explain r
mint data b --count 3 --at copy
delegate b b2 --count 1
audit b
status b
explain b
extract r extracted
get r back
put data s h0 h1 h2 --parity 1
audit s
! printf x | dd of=copy/a conv=notrunc; rm copy/b*
audit r
status r
get r lost
repair r --from data --dry-run
repair r --from data
forget r a
fill filler f --size 4K
"""


def flags():
    for name in COMMANDS:
        command = import_module(f"habeas.cli.{name}").command
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        for number, argument in enumerate(arguments):
            yield f"argument {name} {number} one"
            if argument.nargs < 0:
                yield f"argument {name} {number} many"
        for option in set(command.params) - set(arguments):
            for flag in option.opts:
                yield f"flag {name} {flag} {'switch' if option.is_flag else 'value'}"
                if option.multiple:
                    yield f"flag {name} {flag} repeats"
                if not option.required:
                    yield f"flag {name} {flag} optional"
                for choice in getattr(option.type, "choices", ()):
                    yield f"flag {name} {flag} takes {choice}"


def api():
    for module in map(import_module, ("habeas", "habeas.theory")):
        for name in module.__all__:
            thing, full = getattr(module, name), f"{module.__name__}.{name}"
            yield f"name {full}"
            if inspect.isclass(thing):
                fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
                for member in {*vars(thing), *(field.name for field in fields)}:
                    if not member.startswith("_"):
                        yield f"member {full}.{member}"
                if issubclass(thing, Exception):
                    yield from (f"base {full} {base.__name__}" for base in thing.__mro__[1:])
                    continue
            if callable(thing):
                yield from _parameters(full, thing)


def _parameters(full, thing):
    parameters = inspect.signature(thing).parameters.values()
    for number, parameter in enumerate(parameters):
        yield f"parameter {full} {parameter.name}"
        if parameter.kind != parameter.KEYWORD_ONLY:
            yield f"parameter {full} {parameter.name} is number {number}"
        if isinstance(parameter.default, bool | int | float | str | tuple | None):
            yield f"parameter {full} {parameter.name} defaults to {parameter.default!r}"


def routes():
    yield f"route {web.HEALTH}"
    yield f"route {web.SESSIONS}"


def installed(*words):
    return [shutil.which("habeas", path=os.path.dirname(sys.executable)), *words]


def outputs(command):
    """In an empty working folder. `command` makes a command line of habeas's arguments."""
    os.mkdir("data")
    Path("data/a").write_bytes(b"a" * 100_000)
    Path(os.fsdecode(b"data/b\xff")).write_bytes(b"b")
    subprocess.run("cd data; sha256sum a > ../sums", shell=True, check=True)
    for number, step in enumerate(SESSION.strip().splitlines()):
        if step.startswith("!"):
            subprocess.run(step[1:], shell=True, check=True, capture_output=True)
            continue
        words = step.replace("$PWD", os.getcwd()).split()
        done = subprocess.run(command(*words, "--json"), capture_output=True)
        yield f"step {number:02} ({step}) exits {done.returncode}"
        for line in map(json.loads, done.stdout.splitlines()):
            for field, value in line.items():
                kind = value if field in ("kind", "verdict") else type(value).__name__
                yield f"step {number:02} {line['type']}.{field} {kind}"
    for line in Path("metrics").read_text().splitlines():
        if line.startswith("# TYPE"):
            yield f"metric {line.split()[2]}"


def surface(command=installed):
    return {*flags(), *api(), *routes(), *outputs(command)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        print("\n".join(sorted(surface())))
