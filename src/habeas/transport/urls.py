"""Locations in stores and behind HTTPS. No error here repeats a URL: it may hold a secret."""

import os
import re
from urllib.parse import unquote_to_bytes

from habeas.errors import UsageError
from habeas.storage.extras import install_hint
from habeas.transport.location import WEB, Location

_PARTS = re.compile(
    r"(?:(?P<user>\w[\w.@+-]*)@)?(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>(?:\w[\w.-]*)?))"
    r"(?::(?P<port>[0-9]{1,5}))?(?P<path>/.*)?",
    re.DOTALL | re.ASCII,
)
_SECRET = re.compile(r"[^/]*:(?![0-9]*/).*@|.*\?.*=", re.DOTALL)
# What these answer from is not the stored data, or is gone when the command ends.
_NOT_STORES = ("file", "memory", "cached", "blockcache", "filecache", "simplecache")
_FORMS = {
    "s3": "s3://bucket/path",
    "sftp": "sftp://[user@]host[:port]/path",
    "https": "https://host[:port]/path",
    "http": "http://localhost[:port]/path",
}


def parse_url(text: str, scheme: str, rest: str) -> Location:
    scheme = "s3" if scheme == "s3a" else scheme
    match = _PARTS.fullmatch(rest)
    if _SECRET.match(rest) or (match and match["user"] and scheme in (*WEB, "s3")):
        raise UsageError(
            "a location must not hold a password, token or signature, as it is recorded and "
            "printed; give those through the environment, a profile or a key"
        )
    if scheme not in _FORMS:
        _check_known(scheme)
    host = (match["v6"] or match["host"]) if match else ""
    if (
        not match
        or (scheme in _FORMS and not host)
        or (match["port"] and (scheme == "s3" or not 0 < int(match["port"]) < 65536))
    ):
        form = _FORMS.get(scheme, f"{scheme}://host/path")
        raise UsageError(f"that {scheme}:// location is not valid; write it as {form}")
    if scheme == "http" and not is_loopback(host):
        raise UsageError("http:// would send the token in the clear; use https://")
    path = os.fsencode(match["path"] or "")
    if scheme in (*WEB, "sftp"):  # a key in a bucket is taken as it is typed
        path = unquote_to_bytes(path)
    if b"\0" in path:
        raise UsageError("a location's path has a zero byte in it; remove it")
    path = path.rstrip(b"/") or (path[:1] if scheme == "sftp" else b"")
    host = f"{match['user']}@{host}" if match["user"] else host
    return Location(text, path, host, int(match["port"] or 0) or None, scheme)


def is_loopback(host: str) -> bool:
    from ipaddress import ip_address

    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def _check_known(scheme: str) -> None:
    try:
        from fsspec import available_protocols, registry
    except ImportError:
        extra = scheme if scheme in ("smb", "webdav") else "fsspec"
        raise UsageError(
            f"{scheme}:// is not built in; if fsspec knows it, {install_hint(extra)}"
        ) from None
    if scheme in _NOT_STORES or not (scheme in registry or scheme in available_protocols()):
        raise UsageError(
            f"{scheme}:// locations are not supported; give a path, host:path, "
            "or an ssh, https, s3, sftp or fsspec URL"
        )
