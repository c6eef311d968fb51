"""A host behind the system's ssh."""

import os
import re
import shlex
from collections.abc import Callable

from habeas.errors import UsageError
from habeas.storage.process import NEWER_OPTIONS, Process, no_ssh
from habeas.text import printable, show
from habeas.transport.location import HOSTS, Location

_NOT_FOUND = (126, 127)  # the shell's statuses for a command that it cannot run; csh gives 1
# csh names the command, and ends its reason with a full stop in any language. Habeas never does.
_BY_CSH = re.compile(r"\S: [^;:]+\.\s*$")
OTHER_WAYS = (
    "use `habeas mint --rsync` if it has rsync, `habeas mint --openssl` if it has OpenSSL, or an "
    f"sftp:// location, which is checked by download ({HOSTS})"
)
# What the user's config sets up for logins does not suit this connection, as with scp.
_OVERRIDES = (
    "-T",  # a terminal would mangle bytes
    "-a",  # the host is not trusted, so it gets no agent, Kerberos ticket, display, port or tunnel
    "-k",
    "-x",
    "-oClearAllForwardings=yes",
    "-oTunnel=no",
    *NEWER_OPTIONS,
    "-oPermitLocalCommand=no",
    "-oControlMaster=no",  # a master is still used; as one, we would end the sessions that joined
)


def ssh_program(ssh: str | None) -> list[str]:
    line = ssh or os.environ.get("HABEAS_SSH") or "ssh"
    try:
        words = [line] if os.path.isfile(line) else shlex.split(line)
    except ValueError:
        words = []
    if not words:
        raise UsageError(
            f"'{show(line)}' is not a command; check the quotes in --ssh or HABEAS_SSH"
        )
    return [os.path.expanduser(word) for word in words]


def ssh_to(location: Location, ssh: str | None, *options: str) -> list[str]:
    """All the words before the remote command."""
    assert location.host is not None
    port = ["-p", str(location.port)] if location.port else []
    batch = [] if os.isatty(0) or os.isatty(2) else ["-oBatchMode=yes"]  # no one to ask
    # -s sets the type of the session itself, and takes no other beside it.
    overrides = [word for word in _OVERRIDES if not ("-s" in options and "SessionType" in word)]
    return [*ssh_program(ssh), *overrides, *batch, *port, *options, location.host]


class SshLink(Process):
    def __init__(
        self,
        location: Location,
        command: str,
        ssh: str | None,
        on_error: Callable[[bytes], None] | None = None,
    ) -> None:
        self._host = location.host
        words = [*ssh_to(location, ssh), command]
        try:
            super().__init__(words, on_error)
        except OSError as error:
            raise no_ssh(words[0], error) from None

    def last_words(self) -> list[str]:
        lines = super().last_words()
        # fish ends with the command, and a line that points into it.
        if len(lines) > 3 and set(lines[-1]) <= set(" ^~"):
            lines = [line for line in lines if line.startswith("fish: ") and line[6:].strip()]
        return lines

    def lacks_program(self) -> bool:
        """Whether the shell could not find what it was to run."""
        by_csh = any(map(_BY_CSH.search, self.last_words()))
        return self.status in _NOT_FOUND or (self.status == 1 and by_csh)

    def obituary(self, answered: bool) -> str:
        lines = self.last_words()
        said = f" ({printable(lines[-1].strip()[:300])})" if lines else ""
        if answered:
            return f"the connection broke{said}; run the command again"
        if self.lacks_program():
            return (
                f"habeas was not found on the host{said}; install it there, give its full path "
                f"with --remote-command, have one sent with --prover sent, or {OTHER_WAYS}"
            )
        return (
            f"Habeas did not answer on the host{said}; "
            f"check that `ssh {self._host} echo yes` works. If it allows no commands, {OTHER_WAYS}"
        )
