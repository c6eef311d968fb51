"""The command line: parses, calls the owner's side, prints. Only it knows exit codes."""

import gc
import os
import signal
import sys


def main() -> None:
    # Imports make many objects and no garbage, and collecting meanwhile slows every start.
    gc.disable()
    os.umask(os.umask(0o077) & 0o077)  # one such as 0177 would shut us out of our own folders
    caught = [] if sys.argv[1:2] == ["serve"] else _end_in_order()
    try:
        from habeas.cli.app import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:  # before the command began, or again while it said so
        from habeas.exits import INTERRUPTED

        status = INTERRUPTED
    # Files are closed and committed by now. A thread stuck on a dead disk must not hold us.
    for stream in (sys.stdout, sys.stderr):
        try:
            if stream:
                stream.flush()
        except OSError:
            status = status or 1
    if caught:  # whoever sent it must see that it worked
        os.kill(os.getpid(), caught[0])
    os._exit(status)


def _end_in_order() -> list[int]:
    """Take a shutdown or a lost terminal like Ctrl-C, so that what was found is saved."""
    caught: list[int] = []

    def interrupt(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        caught.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # not under nohup
            signal.signal(number, interrupt)
    return caught
