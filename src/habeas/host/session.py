"""One client's requests, answered one at a time."""

from collections.abc import Callable
from functools import partial

from msgspec.structs import replace

from habeas.errors import HabeasError, HostError
from habeas.field import kernels
from habeas.host import files
from habeas.host.policy import Policy, leads_to_kept, refuse_kept
from habeas.host.prover import prove, roll
from habeas.storage.base import OVERLAP, Meter, Storage, open_storage
from habeas.storage.failures import trouble
from habeas.storage.walk import Walker
from habeas.storage.workers import MAX_JOBS
from habeas.wire import listing
from habeas.wire import messages as m
from habeas.wire.framing import Malformed
from habeas.wire.messages import VERSION, Hello, Refusal, Request, Response, Welcome

Emit = Callable[[Response], None]


class Session:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._storage: Storage | None = None
        self.overlaps = False  # several proofs may be asked of `answer` at once

    def answer(self, request: Request, meter: Meter, emit: Emit) -> Response:
        """`emit` sends the messages that come before the answer."""
        try:
            return self._answer(request, meter, emit)
        except Malformed as error:
            return refusal(f"the request is not valid: {error}")
        except HabeasError as error:
            return refusal(str(error))
        except OSError as error:
            return refusal(trouble(error))
        except MemoryError:
            return refusal("it is out of memory")

    def close(self) -> None:
        if self._storage:
            self._storage.close()

    def _answer(self, request: Request, meter: Meter, emit: Emit) -> Response:
        if self._policy.public_rate:
            request = _for_anyone(request, self._policy.public_rate)
        if isinstance(request, Hello):
            return self._open(request)
        if self._storage is None:
            raise Malformed("no location is open")
        storage = self._storage
        if isinstance(request, m.Prove | m.Weigh | m.Fingerprint):
            meter.be_kind(request.direct, request.rate)
        match request:
            case m.Prove() | m.Weigh():
                return prove(request, storage, self._walker, meter, self._jobs, emit)
            case m.Fingerprint():
                from habeas.host.tokens import fingerprint  # the main job starts without it

                return fingerprint(request, storage, self._walker, meter, self._jobs, emit)
            case m.Roll():
                return roll(request, storage, self._walker, meter)
            case m.Mix():
                from habeas.host import mixing

                return mixing.answer(request, storage, meter, self._jobs)
            case m.List():
                return self._lister.answer(request)
            case m.Describe():
                return files.describe(request, storage)
            case m.Read() if self._policy.allow_read:
                return files.read(request, storage, meter)
            case m.Read():
                raise HostError("it answers challenges only; `habeas extract` needs no more")
        return self._change(request, storage, meter)

    def _change(self, request: m.Change, storage: Storage, meter: Meter) -> m.Done:
        if not self._writing:
            raise Malformed("the location was not opened to write")
        self._forget_folders(storage)
        match request:
            case m.Write():
                return files.write(request, storage)
            case m.Publish():
                return files.publish(request, storage)
            case m.Remove():
                return files.remove(request, storage)
            case m.Clone():
                return files.clone(request, storage, meter)
            case m.Aside():
                return files.set_aside(request, storage)
            case m.Delete():
                return files.delete(request, storage)
        storage.sync()
        return m.Done()

    def _forget_folders(self, storage: Storage) -> None:
        """Both keep the folder that they are in the middle of."""
        self._lister = files.Lister(storage)
        hidden = leads_to_kept if self._policy.public_rate else None
        self._walker = Walker(storage, hidden, notes=False)

    def _open(self, hello: Hello) -> Welcome:
        if self._storage:
            raise Malformed("a session has one location")
        if hello.version < 1:
            raise Malformed("there is no version 0")
        if hello.file:
            listing.check_paths([hello.file])
            if b"/" in hello.file:
                raise Malformed("a file's name has no slash")
        kernels.ready()
        path = self._policy.meant(hello.path, hello.place)
        reopen = partial(self._policy.open, path, hello.file, device=hello.device)
        self._storage, self._writing = open_storage(reopen, hello.write, hello.existing)
        self._forget_folders(self._storage)
        self._jobs = min(self._policy.jobs or self._storage.jobs, hello.jobs or MAX_JOBS)
        self.overlaps = OVERLAP in self._storage.offers and self._jobs == self._storage.jobs
        welcome = Welcome(
            min(hello.version, VERSION), self._storage.found, self._storage.files_only
        )
        if not hello.identify:
            return welcome
        offers = ["weigh"] if self._policy.public_rate else ["mix", "weigh", "roll"]
        if self._writing:
            offers += sorted(set(self._storage.offers) - {OVERLAP})
        if self.overlaps:
            offers.append(OVERLAP)
        place, disk = self._policy.place(path), self._policy.disk(path)
        return replace(welcome, place=place, offers=offers, disk=disk)


def _for_anyone(request: Request, rate: int) -> Request:
    """What a server does for strangers: audits, at no more than its own pace."""
    if isinstance(request, m.Prove | m.Weigh):
        if request.listing is not None:
            refuse_kept(path for path, _ in listing.unpack(request.listing))
        return replace(request, direct=False, rate=min(request.rate or rate, rate))
    if isinstance(request, Hello) and not (request.write or request.device):
        refuse_kept([request.path])
        return request
    if isinstance(request, m.Describe):
        refuse_kept(request.paths)
        return replace(request, settle=False)
    raise HostError("it answers only audits with a receipt; fetch the files in its usual way")


def refusal(reason: str) -> Refusal:
    return Refusal(reason[:1000].encode(errors="replace").decode())
