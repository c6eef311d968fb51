"""One client's requests, answered one at a time."""

from collections.abc import Callable

from habeas.errors import HabeasError
from habeas.field import kernels
from habeas.host.policy import Policy
from habeas.host.prover import prove
from habeas.storage.base import Meter, Storage
from habeas.storage.walk import Walker
from habeas.storage.workers import cores
from habeas.wire import listing
from habeas.wire.framing import Malformed
from habeas.wire.messages import VERSION, Hello, Refusal, Request, Response, Welcome

Emit = Callable[[Response], None]


class Session:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._jobs = policy.jobs or cores()
        self._storage: Storage | None = None

    def answer(self, request: Request, meter: Meter, emit: Emit) -> Response:
        """`emit` sends the messages that come before the answer."""
        try:
            return self._answer(request, meter, emit)
        except Malformed as error:
            return refusal(f"the request is not valid: {error}")
        except HabeasError as error:
            return refusal(str(error))
        except OSError as error:
            return refusal(error.strerror or str(error))
        except MemoryError:
            return refusal("it is out of memory")

    def close(self) -> None:
        if self._storage:
            self._storage.close()

    def _answer(self, request: Request, meter: Meter, emit: Emit) -> Response:
        if isinstance(request, Hello):
            return self._open(request)
        if self._storage is None:
            raise Malformed("no location is open")
        return prove(request, self._storage, self._walker, meter, self._jobs, emit)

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
        self._jobs = min(self._jobs, hello.jobs or self._jobs)
        self._storage = self._policy.open(hello.path, hello.file)
        self._walker = Walker(self._storage)
        return Welcome(min(hello.version, VERSION), self._storage.found)


def refusal(reason: str) -> Refusal:
    return Refusal(reason[:1000].encode(errors="replace").decode())
