"""Locations as users type them."""

import os
import re

from habeas.entries import MAX_PATH
from habeas.errors import UsageError
from habeas.text import show
from habeas.transport.location import RSYNC, Location

_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://")
_HOST = r"(?:(?P<user>[^/:]*)@)?(?P<host>\[[^\]/]*\]|[^/:@]*)"
_RESTIC = re.compile(r"(sftp|rclone|rest|s3|b2|gs|azure|swift):[^/]*(?::|\.com/)")
_SSH_URL = re.compile(_HOST + r"(?::(?P<port>[0-9]{0,5}))?(?P<path>/.*)?", re.DOTALL)
_SSH_SHORT = re.compile(_HOST + r":(?P<path>.*)", re.DOTALL)
# Nothing that ssh, or a shell in its ProxyCommand, could take for an option or a command.
_SAFE_HOST = re.compile(r"[\w:][\w.:%+-]*")
_SAFE_USER = re.compile(r"\w[\w.@+\\-]*")


def parse(given: str | os.PathLike[str]) -> Location:
    """As with scp, a colon before the first slash names a host. A path object never does."""
    text = os.fspath(given)
    if not text or "\0" in text or len(os.fsencode(text)) > MAX_PATH:
        start = "".join(text[:80].partition("://")[:2])  # the rest of a URL may hold a secret
        raise UsageError(f"'{show(start)}' is not a location; give a path or host:path")
    if not isinstance(given, str):
        return _local(text, text)
    if url := _URL.match(text):
        return _from_url(text, url[1].lower(), text[url.end() :])
    if restic := _RESTIC.match(text):
        raise UsageError(
            f"{restic[1]}: starts a location as restic or rclone writes it; here, write host:path, "
            "sftp://host/path or s3://bucket/path"
        )
    if short := _SSH_SHORT.fullmatch(text):
        return _remote(text, short, os.fsencode(short["path"]), None)
    return _local(text, os.path.expanduser(text))


def _from_url(text: str, scheme: str, rest: str) -> Location:
    from urllib.parse import unquote_to_bytes

    if scheme == "file" and rest.startswith("/"):
        return _local(text, os.fsdecode(unquote_to_bytes(os.fsencode(rest))))
    if scheme == RSYNC:
        return _daemon(text, rest)
    if scheme != "ssh":
        from habeas.transport.urls import parse_url

        return parse_url(text, scheme, rest)
    match = _SSH_URL.fullmatch(rest)
    if not match or not 0 < int(match["port"] or 22) < 65536:
        # Not echoed: what stands in the port's place may be a password.
        raise UsageError("an ssh:// location has the form ssh://[user@]host[:port]/path")
    path = unquote_to_bytes(os.fsencode(match["path"] or ""))
    path = path[1:] if path.startswith(b"/~") else path
    return _remote(text, match, path, int(match["port"]) if match["port"] else None)


def _daemon(text: str, rest: str) -> Location:
    match = _SSH_URL.fullmatch(rest)
    path = os.fsencode(match["path"] or "").strip(b"/") if match else b""
    if not (match and path and 0 < int(match["port"] or 873) < 65536):
        # Not echoed: it may hold a password.
        raise UsageError(
            "an rsync:// location has the form rsync://[user@]host[:port]/module/path; "
            "a password goes into RSYNC_PASSWORD"
        )
    port = int(match["port"]) if match["port"] else None
    return _remote(text, match, path, port)._replace(scheme=RSYNC)


def _local(text: str, path: str) -> Location:
    # Not abspath: it would cancel "link/.." without looking where the link leads.
    whole = path if os.path.isabs(path) else os.path.join(os.getcwd(), path)
    return Location(text, _trimmed(os.fsencode(whole)))


def _remote(text: str, match: re.Match[str], path: bytes, port: int | None) -> Location:
    user = match["user"]
    host = match["host"].removeprefix("[").removesuffix("]")
    if not _SAFE_HOST.fullmatch(host) or (user is not None and not _SAFE_USER.fullmatch(user)):
        raise UsageError(
            f"'{show(text)}' does not begin with a valid [user@]host; "
            "for a local path with a colon in it, put ./ in front"
        )
    return Location(text, _trimmed(path), f"{user}@{host}" if user else host, port)


def _trimmed(path: bytes) -> bytes:
    return path.rstrip(b"/") or path[:1]
