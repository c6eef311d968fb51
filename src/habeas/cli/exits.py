"""Exit status."""

DONE = 0
OWNER_FAULT = 1
USAGE = 2
NOT_AS_SEALED = 3
UNCHECKED = 4
INTERRUPTED = 130

BY_VERDICT = {"proven": DONE, "failed": NOT_AS_SEALED, "unchecked": UNCHECKED}
