"""A host behind the system's ssh."""

import os
import shlex
import subprocess
import threading
from contextlib import suppress

from habeas.errors import HostError, UsageError
from habeas.text import printable, show
from habeas.transport.link import pipe
from habeas.transport.location import Location

_KEPT_ERRORS = 4096
_NOT_FOUND = (126, 127)  # the shell's statuses for a command that it cannot run; csh gives 1
OTHER_WAYS = (
    "use `habeas mint --openssl`, which needs only OpenSSL there, "
    "or an sftp:// location, which is checked by download"
)
# What the user's config sets up for logins does not suit this connection, as with scp.
_OVERRIDES = (
    "-T",  # a terminal would mangle bytes
    "-a",  # the host is not trusted, so it gets no agent, display, port or tunnel
    "-x",
    "-oClearAllForwardings=yes",
    "-oTunnel=no",
    "-oRemoteCommand=none",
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


class SshLink:
    def __init__(self, location: Location, command: str, ssh: str | None) -> None:
        assert location.host is not None
        self._host = location.host
        port = ["-p", str(location.port)] if location.port else []
        batch = [] if os.isatty(0) or os.isatty(2) else ["-oBatchMode=yes"]  # no one to ask
        words = [*ssh_program(ssh), *_OVERRIDES, *batch, *port, location.host, command]
        child_source, self.sink = pipe()
        self.source, child_sink = pipe()
        try:
            self._process = subprocess.Popen(
                words, bufsize=0, stdin=child_source, stdout=child_sink, stderr=subprocess.PIPE
            )
        except OSError as error:
            os.close(self.sink)
            os.close(self.source)
            raise HostError(
                f"cannot run {show(words[0])} ({error.strerror}); "
                "install an SSH client, or name one with --ssh or HABEAS_SSH"
            ) from None
        finally:
            os.close(child_source)
            os.close(child_sink)
        self._errors = b""
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def _listen(self) -> None:
        assert self._process.stderr
        with self._process.stderr as errors:
            while data := errors.read(_KEPT_ERRORS):
                self._errors = (self._errors + data)[-_KEPT_ERRORS:]

    def _last_words(self) -> list[str]:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self._listener.join(0.5)
        lines = self._errors.decode(errors="replace").splitlines()
        # fish ends with the command, and a line that points into it.
        if len(lines) > 3 and set(lines[-1]) <= set(" ^~"):
            lines = [line for line in lines if line.startswith("fish: ") and line[6:].strip()]
        return [line for line in lines if line.strip()]

    def lacks_program(self) -> bool:
        """Whether the shell could not find what it was to run."""
        by_csh = any("Command not found" in line for line in self._last_words())
        return self._process.returncode in _NOT_FOUND or (self._process.returncode == 1 and by_csh)

    def obituary(self, answered: bool) -> str:
        lines = self._last_words()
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

    def close(self) -> None:
        os.close(self.sink)
        os.close(self.source)
        # Every answer that matters is in, and waiting for a polite exit would cost a round trip.
        self._process.terminate()
        try:
            self._process.wait(2)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
