"""Reasons why a command cannot go on. Damage is not one: it is a result.

Each message is one line that gives the cause and the next step.
"""


class HabeasError(Exception):
    """A fault on the owner's side, and the base of every error that Habeas raises."""


class UsageError(HabeasError):
    """The arguments ask for something that cannot or must not be done."""


class HostError(HabeasError):
    """A host could not be reached, refused, or broke the protocol. Says nothing of the data."""


class Notice(UserWarning):
    """Something was done that the user should hear of once, such as sending a prover."""


class NotEscrowed(Notice):
    """A command has changed the receipt, and could not bring its escrow up to date."""


def lacks_room(error: BaseException | None) -> bool:
    """Vaults put SQLite's errors in their own words, so any other is a temporary database's."""
    name: str = getattr(error, "sqlite_errorname", "")
    return name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN"))


def no_temporary_room(cause: object) -> HabeasError:
    return HabeasError(
        f"cannot write to the folder for temporary files ({cause}); "
        "make room there, or name another in TMPDIR"
    )
