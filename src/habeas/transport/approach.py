"""Which prover answers over SSH: the host's own Habeas, or the one that we send."""

from habeas.transport.channel import Successor
from habeas.transport.location import Location
from habeas.transport.settings import Settings
from habeas.transport.ssh import SshLink


class Approach:
    """The first connection tries what is likely to be there. Only a second one sends anything."""

    def __init__(self, reach: Settings, location: Location, write: bool) -> None:
        self._key = f"{location.host} {location.port or ''}"
        route = reach.route_to(location)
        location = reach.with_port(location)
        self._reach, self._location = reach, location
        self._options = "--allow-write" if write else ""
        self._may_send = reach.prover != "installed" and reach.remote_command is None
        self._sent = self._may_send and (reach.prover == "sent" or reach.sent.get(self._key, False))
        if self._sent:
            from habeas.transport import sent_script

            command = sent_script.command(self._options, take=False)
        else:
            program = reach.remote_command or route.folder + "habeas"
            command = f"{program} serve --stdio {self._options}".rstrip()
        self.link = SshLink(location, command, reach.ssh)

    def instead(self) -> Successor | None:
        """Once the first link has ended without a greeting."""
        if not (self._may_send and self.link.lacks_program()):
            return None
        from habeas.transport import sent_script
        from habeas.transport.sending import send_prover

        reach, location = self._reach, self._location
        link = SshLink(location, sent_script.command(self._options, take=True), reach.ssh)
        try:
            successor = send_prover(link, location.host or "", reach.timeout, reach.cancel)
        except BaseException:
            link.close()
            raise
        self._sent = True
        return successor

    def greeted(self) -> None:
        self._reach.sent[self._key] = self._sent
