"""Taking what can be remembered of a route from a command's options."""

import os
import re
import shlex

from habeas.route import ENDPOINT, FOLDER, Route
from habeas.transport.location import Location

_PORT = re.compile(r" (?:-p ?|-o ?[Pp]ort[= ])([0-9]{1,5})(?= |$)")
_S3_CHOICES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")


def as_typed(location: Location, old: Route, ssh: str | None, remote_command: str | None) -> Route:
    """The route after a command with these options. What they leave open stays."""
    if location.scheme == "s3":
        endpoint = chosen_endpoint()
        if endpoint is None:
            return old
        return Route(endpoint=endpoint if re.fullmatch(ENDPOINT, endpoint) else "")
    if location.is_local or location.scheme:
        return Route()
    port, folder = old.port, old.folder
    if ssh is not None:
        port = _port_in(ssh)
    if remote_command is not None:
        plain = re.fullmatch(f"({FOLDER})habeas", remote_command)
        folder = plain[1] if plain else ""
    return Route(port, folder)


def chosen_endpoint() -> str | None:
    """By the environment. Empty if a profile chooses it, and None if nothing does."""
    named = next(filter(None, map(os.environ.get, _S3_CHOICES)), None)
    return named or ("" if os.environ.get("AWS_PROFILE") else None)


def _port_in(ssh: str) -> int:
    try:
        found = _PORT.search(" ".join(shlex.split(ssh)))
    except ValueError:
        return 0
    return int(found[1]) if found and int(found[1]) < 65536 else 0
