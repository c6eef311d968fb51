"""Random requests, on which the static prover must agree with the readable one."""

import os
import random
import stat
import subprocess
from collections import Counter
from contextlib import ExitStack, suppress

import pytest
from msgspec.structs import replace
from support import LONG, need
from support.files import snapshot
from support.fuzz import changed
from support.fuzz_prover import seeds
from support.requests import Requests, plant
from support.run import COMMAND
from support.talk import conversation

import habeas
from habeas.wire import messages as m


def comparable(answer):
    """Without what belongs to one tree alone, and without the wording of a refusal."""
    match answer:
        case m.Refusal():
            return m.Refusal("")
        case m.Welcome():
            return replace(answer, place=bool(answer.place))
        case m.Data():
            return replace(answer, data=bytes(answer.data))
        case m.Described():
            found = [
                replace(a, stamp=bool(a.stamp), mtime=0 if stat.S_ISDIR(a.mode) else a.mtime)
                for a in answer.found
            ]
            return replace(answer, found=found)
    return answer


def with_own_stamps(request, ask):
    if not isinstance(request, m.Delete):
        return request
    items = []
    for path, stamp in request.items:
        found = getattr(ask(m.Describe([path]))[1], "found", None)
        items.append((path, found[0].stamp if found and stamp == 1 else stamp))
    return m.Delete(items)


def tree(folder):
    found = snapshot(folder, attributes=True).items()
    return {path: (data, mode, data is not None and time) for path, (data, mode, time) in found}


def compare(seed, command, seen):
    folders = [f"python{seed}", f"static{seed}"]
    requests = Requests(seed, f"{folders[0]}/t")
    with ExitStack() as stack:
        asks = []
        for folder, program in zip(folders, (COMMAND, command), strict=True):
            plant(folder)
            if seed % 2:  # a whole tree has a fingerprint only without this
                os.remove(f"{folder}/t/fifo")
            words = ["serve", "--stdio", "--allow-write", "--root", folder]
            asks.append(stack.enter_context(conversation(*program, *words)))
        for number in range(300):
            request = requests.next() if number % 50 else requests.hello()
            results = [ask(with_own_stamps(request, ask)) for ask in asks]
            expected, found = ((extras, comparable(answer)) for extras, answer in results)
            assert found == expected, (seed, number, request, results)
            seen[type(found[1])] += 1
    assert tree(folders[1]) == tree(folders[0]), seed


def agree(numbers, *command):
    seen = Counter()
    for seed in numbers:
        compare(seed, command, seen)
    answers = (m.Proof, m.Values, m.Differs, m.Listing, m.Described, m.Data, m.Done, m.Refusal)
    assert all(seen[kind] for kind in answers), seen


def test_the_static_prover(static_prover):
    agree(range(1000 if LONG else 8), static_prover)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["", "portable"])
def test_under_the_sanitizers(sanitized_prover, kernel):
    agree(range(100, 120), "env", f"HABEAS_KERNEL={kernel}", sanitized_prover)


@pytest.mark.slow
@pytest.mark.parametrize(("platform", "qemu"), [("aarch64", "aarch64"), ("armv7", "arm")])
def test_on_arm(platform, qemu):
    habeas.prover(f"linux-{platform}", "prover")
    agree(range(200, 206), need(f"qemu-{qemu}"), "prover")


@pytest.mark.slow
def test_changed_bytes_break_no_parser(sanitized_prover):
    plant("root")
    rng, sessions = random.Random(4), list(seeds(100))
    for _ in range(600):
        command = [sanitized_prover, "serve", "--stdio", "--root", "root"]
        data = changed(rng, rng.choice(sessions).replace(b"\xa5write\xc3", b"\xa5write\xc2"))
        with suppress(subprocess.TimeoutExpired):  # it may have been asked for endless work
            done = subprocess.run(command, input=data, capture_output=True, timeout=5)
            assert done.returncode == 0 or b"not the Habeas protocol" in done.stderr, data
            assert done.stderr.count(b"\n") <= 1, done.stderr.decode()
