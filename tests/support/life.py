"""Whole lives of a folder and its copies, at random. Nothing may be lost, or pass falsely.

    life.py 100 0-249            250 lives of 100 steps; goes on after a fault, and sums up
    life.py 100 17 -v --in DIR   one of them again, with all output, and its files left in DIR

It tests the Habeas that this Python imports. `living/` has the parts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import traceback
from collections import Counter, defaultdict
from contextlib import ExitStack, chdir, closing
from pathlib import Path

HERE = Path(__file__).resolve().parent
MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


def seeds(text):
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("steps", type=int)
    parser.add_argument("seeds", type=seeds, nargs="+", help="a number, or FIRST-LAST")
    parser.add_argument("-v", "--verbose", action="store_true", help="show each command's output")
    parser.add_argument("-q", "--quiet", action="store_true", help="do not list a fault's steps")
    parser.add_argument("--in", dest="folder", help="live in FOLDER/SEED, and leave it there")
    parser.add_argument("--fresh", action="store_true", help="give each command a new process")
    parser.add_argument(
        "--past", action="append", default=[], metavar="KIND", help="live on after such a fault"
    )
    parser.add_argument("--counts", action="store_true", help="say how often each thing happened")
    return parser.parse_args()


def with_odd_disks():
    """Runs this program again, since a library can only be preloaded at the start."""
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/odd_disks.so", HERE / "living/odd_disks.c"
        subprocess.run(["cc", "-O1", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
        more = {"LD_PRELOAD": library, "PYTHONHASHSEED": "0", "PYTHONUTF8": "1"}
        return subprocess.run([sys.executable, *sys.argv], env=os.environ | more).returncode


def live(seed, options):
    """Returns the life, and the kind of fault that ended it."""
    from support.living import Fault
    from support.living.driver import Driver
    from support.living.steps import Life

    with ExitStack() as stack:
        if options.folder:
            os.makedirs(folder := f"{options.folder}/{seed}")
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory(dir=MEMORY))
        stack.enter_context(chdir(folder))
        driver = stack.enter_context(closing(Driver(fresh=options.fresh, verbose=options.verbose)))
        life = Life(seed, driver, options.verbose)
        try:
            life.begin()
            for _ in range(options.steps):
                life.step()
            life.end()
        except Exception as error:
            known = isinstance(error, Fault)
            print(f"seed {seed}, step {life.steps}: {error if known else traceback.format_exc()}")
            if not options.quiet:
                print(life.world.setup, *life.log, "", sep="\n", flush=True)
            return life, error.kind if known else "an error in the model"
    return life, None


def main(options):
    from support import living
    from support.forked import fork_server

    living.tolerated += options.past
    seen, faults, steps, start = Counter(), defaultdict(list), 0, time.monotonic()
    chosen = [seed for some in options.seeds for seed in some]
    hosts = fork_server("")  # it has our libraries
    os.environ |= {"FORKED_HOSTS": hosts, "HABEAS_SSH": str(HERE / "local-ssh")}
    os.environ |= {"XDG_CACHE_HOME": hosts, "XDG_STATE_HOME": hosts}
    for seed in chosen:
        life, fault = live(seed, options)
        seen, steps = seen + life.seen, steps + life.steps
        for kind in {*living.met, fault} - {None}:
            faults[kind].append(seed)
        living.met.clear()
    if options.counts:
        print(*(f"{number:6} {what}" for what, number in sorted(seen.items())), sep="\n")
    for kind, where in sorted(faults.items()):
        print(f"{kind}: seeds", *where)
    failed, speed = len(set().union(*faults.values())), steps / (time.monotonic() - start)
    print(f"{len(chosen)} lives, {steps} steps, {speed:.0f} a second; {failed} had a fault")
    return bool(failed)


if __name__ == "__main__":
    sys.path[0] = str(HERE.parent)
    options = parse()
    sys.exit(main(options) if "odd_disks" in os.getenv("LD_PRELOAD", "") else with_odd_disks())
