"""The command line: parses, calls the owner's side, prints. Only it knows exit codes."""

import gc
import os
import sys


def main() -> None:
    # Imports make many objects and no garbage, and collecting meanwhile slows every start.
    gc.disable()
    try:
        from habeas.cli.app import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:  # before the command began, or again while it said so
        from habeas.cli.exits import INTERRUPTED

        status = INTERRUPTED
    # Files are closed and committed by now. A thread stuck on a dead disk must not hold us.
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream:
                stream.flush()
        except OSError:
            status = status or 1
    os._exit(status)
