"""The catalogue of faulty and cheating hosts. Each is a real server process.

Run as `hosts.py NAME serve --stdio`, which is what `--remote-command` with `host(NAME)` does.
"""

import hashlib
import os
import random
import shlex
import sys
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from habeas import field
from habeas.host.faults import runs_of_gaps
from habeas.host.policy import Policy
from habeas.host.session import Session
from habeas.host.stream import serve
from habeas.receipts.public_receipt import PublicReceipt
from habeas.storage.base import Meter
from habeas.wire import messages as m
from habeas.wire.framing import encode


def host(name):
    return ["--remote-command", shlex.join([sys.executable, __file__, name])]


# Each takes the request, a function that answers a request honestly, and one that sends early.


def recording(request, honest, emit):
    answer = honest(request)
    if isinstance(answer, m.Proof):
        Path("old-proof").write_bytes(answer.block)
    return answer


def replaying(request, honest, emit):
    return m.Proof(Path("old-proof").read_bytes())


def checksums(request, honest, emit):
    """Kept tags under a secret of its own guessing, and SHA-256, and combines those."""
    kept = [hashlib.sha256(b"%d" % size).digest() for size in request.sizes]
    factors = [field.power(request.point, i + 1) for i in range(len(kept))]
    return m.Proof(field.combine(factors, kept))


def sizes_only(request, honest, emit):
    return m.Proof(b"")


def drops_a_byte(request, honest, emit):
    answer = honest(request)
    return replace(answer, block=answer.block[:-1]) if isinstance(answer, m.Proof) else answer


def hides_faults(request, honest, emit):
    answer = honest(request)
    return m.Proof(answer.block) if isinstance(answer, m.Proof) else answer


def silent_gaps(request, honest, emit):
    """Leaves the lost files out of the proof, and does not own up to them."""
    answer = honest(request)
    return replace(answer, faults=()) if isinstance(answer, m.Proof) else answer


def blames_links(request, honest, emit):
    """Passes its lost files off as links whose target has not changed."""
    answer = honest(request)
    if isinstance(answer, m.Proof):
        return replace(answer, faults=tuple(m.Fault(f.index, "relinked") for f in answer.faults))
    return answer


def lies_while_locating(request, honest, emit):
    return honest(request) if request.scope else m.Proof(random.randbytes(request.block_size))


_first = []


def shifts_blame(request, honest, emit):
    """Answers each half with the whole, so that the other half seems to be all zeros."""
    if not _first:
        _first.append(honest(request))
    return _first[0]


def excuses_while_locating(request, honest, emit):
    return honest(request) if request.scope else m.Proof(b"", gaps=((0, 1),))


def leaves_while_locating(request, honest, emit):
    return honest(request) if request.scope else os._exit(0)


_asked = Counter()


def guesses_lost_bits(request, honest, emit):
    """Lacks one bit of each block, and tries the other value when it is asked for one alone."""
    if isinstance(request, m.Fingerprint):  # by name, it tries the other value
        return honest(request) if request.listing else m.Values(bytes(16))
    alone = request.limit is not None and request.limit - request.offset <= request.block_size
    if alone and len(request.sizes) == 1 and request.point not in _asked:
        return honest(request)
    _asked[request.point] += 1
    return garbage(request, honest, emit)


def wrong_unless_asked_twice(request, honest, emit):
    """Passes every second try at a span, and the proof of any one block."""
    key = (request.offset, request.limit, tuple(request.sizes))
    _asked[key] += 1
    return garbage(request, honest, emit) if request.scope and _asked[key] == 1 else honest(request)


def cancelling_gaps(request, honest, emit):
    """Holds nothing of one file of equal blocks. Leaves in just those whose factors add to zero."""
    blocks = -(-((request.limit or request.sizes[0]) - request.offset) // request.block_size)
    basis, left_in = {}, 0
    for block in range(blocks):
        value, used = int.from_bytes(field.power(request.point, block + 1)), 1 << block
        while value and value.bit_length() in basis:
            other = basis[value.bit_length()]
            value, used = value ^ other[0], used ^ other[1]
        if value:
            basis[value.bit_length()] = value, used
        else:
            left_in ^= used
    flags = bytes(not left_in >> block & 1 for block in range(blocks))
    return m.Proof(b"", gaps=runs_of_gaps(flags))


def stalls_while_locating(request, honest, emit):
    if not request.scope:
        Path("stalled").touch()
        time.sleep(120)
    return honest(request)


def garbage(request, honest, emit):
    return m.Proof(random.randbytes(request.block_size))


def refuses(request, honest, emit):
    return m.Refusal("\x1b]0;pwned\x07no")


def always_differs(request, honest, emit):
    return m.Differs()


def wild_gaps(request, honest, emit):
    return m.Proof(b"", gaps=((0, 2**62),))


def wild_faults(request, honest, emit):
    return m.Proof(b"", faults=(m.Fault(10**6, "missing"),))


def wild_extras(request, honest, emit):
    if request.listing is None:
        return m.Differs()
    emit(m.Extras([b"../../etc/passwd"]))
    return honest(request)


def repeats_an_extra(request, honest, emit):
    if request.listing is None:
        return m.Differs()
    for _ in range(2400):
        emit(m.Extras([b"x"]))
        time.sleep(0.05)


def makes_up_extras(request, honest, emit):
    if request.listing is None:
        return m.Differs()
    for turn in range(2400):
        emit(m.Extras([b"x%04d-%02d" % (turn, n) for n in range(64)]))
        emit(m.Heartbeat(0, 64 * (turn + 1)))
        time.sleep(0.05)


def only_heartbeats(request, honest, emit):
    time.sleep(120)


def false_progress(request, honest, emit):
    for done in range(1, 2400):
        emit(m.Heartbeat(done * 2**40, done * 2**20))
        time.sleep(0.05)


def trickles(request, honest, emit):
    for byte in encode(honest(request)):
        os.write(1, bytes([byte]))
        time.sleep(0.1)


def huge_frame(request, honest, emit):
    os.write(1, b"\xff\xff\xff\xff")
    time.sleep(120)


def counting(request, honest, emit):
    """Honest, and notes how many bytes each challenge makes it read."""
    sizes = [max(size, 0) for size in request.sizes]
    sizes[-1] = sizes[-1] if request.limit is None else request.limit
    with open("asked", "a") as log:
        print(sum(sizes) - request.offset, request.point.hex(), file=log)
    return honest(request)


def notes_points(request, honest, emit):
    with open("points", "a") as log:
        print(request.point.hex(), file=log)
    return honest(request)


def takes_the_point_and_leaves(request, honest, emit):
    notes_points(request, lambda _: None, emit)
    os._exit(0)


def remembers_a_token(request, honest, emit):
    if not os.path.exists("old-answer"):
        Path("old-answer").write_bytes(honest(request).values)
    return m.Values(Path("old-answer").read_bytes())


def _sometimes(request, honest, wrong):
    """Right on the share RIGHT of the points. It is a function of the point, as in the paper."""
    right = random.Random(request.point).random() < float(os.environ["RIGHT"])
    return honest(request) if right else wrong()


def often_wrong(request, honest, emit):
    if isinstance(request, m.Prove):
        wrong = [
            m.Proof(random.randbytes(request.block_size)),
            m.Refusal("no"),
            m.Proof(b"", gaps=((0, 1),)),
        ]
    else:
        wrong = [m.Values(random.randbytes(16))]
    return _sometimes(request, honest, lambda: random.choice(wrong))


def only_audits(request, honest, emit):
    """Would pass some audits, and gives nothing away when asked about less."""
    return often_wrong(request, honest, emit) if request.scope else m.Refusal("no")


def with_a_decoy(request, honest, emit):
    decoy = Session(Policy())
    decoy.answer(m.Hello(1, b"decoy", b"data"), Meter(), emit)
    with closing(decoy):
        return _sometimes(request, honest, lambda: decoy.answer(request, Meter(), emit))


# These answer the challenges of a public receipt.


def knows_the_public_receipt(request, honest, emit):
    """Has lost a block of `z.bin`, and puts all that the file `pub` says of it in its place."""
    with PublicReceipt("pub") as receipt, open("copy/z.bin", "r+b") as file:
        record = receipt.file.records(receipt.pages.find(b"z.bin").stamp + 3, 1)
        os.pwrite(file.fileno(), record.ljust(request.block_size, b"\0"), 3 * request.block_size)
    return honest(request)


def sums_for_other_weights(request, honest, emit):
    return honest(replace(request, weights=request.weights[::-1]))


def too_many_sums(request, honest, emit):
    answer = honest(request)
    return replace(answer, block=answer.block + b"\1") if isinstance(answer, m.Proof) else answer


# These act on the requests that are not challenges.


def files_garbled(request, honest, emit):
    answer = honest(request)
    return (
        m.Data(memoryview(random.randbytes(len(answer.data))))
        if isinstance(answer, m.Data)
        else answer
    )


def files_as_released(request, honest, emit):
    """Does not say how many hard links a file has."""
    return honest(replace(request, links=False) if isinstance(request, m.Describe) else request)


def files_without_sums(request, honest, emit):
    """Like the first release. Its welcome offers nothing."""
    return m.Refusal("unknown request") if isinstance(request, m.Mix) else honest(request)


def files_with_wrong_sums(request, honest, emit):
    answer = honest(request)
    if isinstance(answer, m.Mixed):
        return replace(answer, sums=[*answer.sums[:-1], b"\1" + answer.sums[-1][:-1]])
    return answer


def files_with_few_sums(request, honest, emit):
    answer = honest(request)
    return replace(answer, sums=answer.sums[1:]) if isinstance(answer, m.Mixed) else answer


def files_escaping(request, honest, emit):
    return m.Listing([(b"../evil", b"")]) if isinstance(request, m.List) else honest(request)


def files_endless(request, honest, emit):
    return m.Listing([], more=True) if isinstance(request, m.List) else honest(request)


def files_one_by_one(request, honest, emit):
    if not isinstance(request, m.List):
        return honest(request)
    _asked["pages"] += 1
    return m.Listing([(b"%09d" % _asked["pages"], b"")], more=True)


def files_ever_deeper(request, honest, emit):
    """Each folder has one more, and 2 MB of names."""
    if not isinstance(request, m.List):
        return honest(request)
    names = [b"a/", *(b"z%03d" % n + b"n" * 4000 for n in range(500))]
    return m.Listing([(request.folder + name, b"") for name in names])


class Faulty(Session):
    def answer(self, request, meter, emit):
        def honest(asked):
            return Session.answer(self, asked, meter, emit)

        if isinstance(request, m.Hello) and sys.argv[1] == "files_without_sums":
            return replace(honest(request), offers=[])
        if isinstance(request, m.Prove | m.Weigh | m.Fingerprint) != sys.argv[1].startswith(
            "files_"
        ) and not isinstance(request, m.Hello):
            return globals()[sys.argv[1]](request, honest, emit)
        return honest(request)


if __name__ == "__main__":
    serve(Faulty(Policy(allow_write=True, allow_read="RIGHT" not in os.environ)), 0, 1)
