"""Exit status."""

from collections.abc import Collection

from habeas.errors import HostError, UsageError

DONE = 0
OWNER_FAULT = 1
USAGE = 2
NOT_AS_SEALED = 3
UNCHECKED = 4
INTERRUPTED = 130

BY_VERDICT = {"proven": DONE, "failed": NOT_AS_SEALED, "unchecked": UNCHECKED}


def of_error(error: BaseException) -> int:
    kinds = ((UsageError, USAGE), (HostError, UNCHECKED), (KeyboardInterrupt, INTERRUPTED))
    return next((status for kind, status in kinds if isinstance(error, kind)), OWNER_FAULT)


def worst(statuses: Collection[int]) -> int:
    return next((s for s in (NOT_AS_SEALED, UNCHECKED, OWNER_FAULT) if s in statuses), DONE)
