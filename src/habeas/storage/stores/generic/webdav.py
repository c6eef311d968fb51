"""WebDAV. As in fsspec, the server is named in the settings, and the URL has a path on it."""

import errno
import io
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import IO, TypeVar
from urllib.parse import quote

import fsspec
import httpx
from webdav4.client import Client
from webdav4.multistatus import MultiStatusResponse, Response

from habeas.entries import draft_of, is_draft, parent_of
from habeas.errors import HostError, UsageError
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import (
    FILE,
    FOLDER,
    Info,
    Url,
    find,
    ignores_ranges,
    os_error,
    stamp_of,
    too_slow,
)
from habeas.storage.stores.generic.files import Files
from habeas.storage.stores.keys import to_bytes, to_text
from habeas.storage.stores.retrying import BUSY_STATUSES, Busy, Failed, persist

_RANGE = re.compile(r"bytes (\d+)-")
_READS = ("GET", "PROPFIND")
_NO_ROOM = {413: errno.EFBIG, 414: errno.ENAMETOOLONG, 507: errno.ENOSPC}  # for what is written
_STEP = 1024**2
# Nextcloud and ownCloud forbid the usual ending of a draft. Above this driver, all have that one.
_USUAL, _OTHER = ".part", ".draft"

R = TypeVar("R")


class _Refused(Withheld):
    def __init__(self, status: int) -> None:
        super().__init__(
            f"the server refused a request ({status}); check its permissions and its log"
        )
        self.status = status


class WebDav(Files):
    whole_seconds = True

    def __init__(self, url: Url, timeout: float) -> None:
        super().__init__()
        settings = fsspec.config.conf.get("dav", {}) | fsspec.config.conf.get("webdav", {})
        if "base_url" not in settings or url.port or "@" in url.host:
            raise UsageError(
                "webdav:// takes only a path, as in webdav://backup/photos; "
                "give the server's own URL in FSSPEC_WEBDAV_BASE_URL"
            )
        if isinstance(settings.get("auth"), list):  # JSON has no tuples
            settings["auth"] = tuple(settings["auth"])
        try:
            self._http = Client(**settings | {"timeout": timeout}).http
            self._base = httpx.URL(settings["base_url"])
        except Exception as error:
            raise _failure(error) from None
        self._timeout = timeout
        self.top = (url.host.encode() + url.path).strip(b"/")
        self._signs: dict[str, bool] = {}
        self._ending = ""  # of drafts there, once that is known
        self._trying = threading.RLock()
        try:
            self._stat("")  # any web server can say 404
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise _not_webdav() from None
            raise

    def close(self) -> None:
        self._http.close()

    def _stat(self, path: str) -> Info:
        if self._ending or not is_draft(to_bytes(path)):
            return self._look(self._spelled(path))
        try:
            info, self._ending = self._look(path), _USUAL
        except (OSError, _Refused) as error:
            if isinstance(error, _Refused) and error.status != 403:
                raise
            info, self._ending = self._look(_ending_in(_OTHER, path)), _OTHER
        return info

    def _spelled(self, path: str) -> str:
        """As the server has it."""
        if not is_draft(to_bytes(path)):
            return path
        if not self._ending:
            with self._trying:
                self._ending = self._ending or self._allowed_ending(path)
        return _ending_in(self._ending, path)

    def _allowed_ending(self, beside: str) -> str:
        trial = to_text(draft_of(to_bytes(beside), b"try"))

        def tried(ending: str) -> str:
            self._request("PUT", name := _ending_in(ending, trial), {}, _done)
            with suppress(OSError, Withheld):
                self._request("DELETE", name, {}, _done)
            return ending

        for _ in range(2):  # one refusal may be chance
            with suppress(_Refused):
                return tried(_USUAL)
        return tried(_OTHER)

    def _look(self, path: str) -> Info:
        for _ in range(2):
            try:
                own, _inside = self._describe(path, "0")
                break
            except _Refused as error:
                if error.status != 400:
                    raise
        else:  # the same request was good for the base URL, so it is the name that is bad
            raise os_error(errno.EINVAL)
        found = own.properties
        if found.collection:
            return Info(FOLDER)
        if found.content_length is None:
            raise HostError("the server gives no sizes, so it cannot be audited")
        size = found.content_length
        return Info(FILE, size, 0, stamp_of(size, found.etag, str(found.modified)))

    def _names(self, path: str) -> list[tuple[bytes, bool]]:
        own, inside = self._describe(path, "1")
        if not own.properties.collection:
            raise os_error(errno.ENOTDIR)
        return [
            (_as_usual(one.path_norm.rpartition("/")[2]), bool(one.properties.collection))
            for one in inside
        ]

    def _describe(self, path: str, depth: str) -> tuple[Response, list[Response]]:
        """The thing itself, and what is in it."""

        def parse(answer: httpx.Response) -> list[Response]:
            if answer.status_code != 207:
                raise _not_webdav()
            return list(MultiStatusResponse(answer.read()).responses.values())

        found = self._request("PROPFIND", path, {"Depth": depth}, parse)
        if not found:
            raise _not_webdav()
        own, *inside = sorted(found, key=lambda one: len(one.path_norm))
        if own.status_code and own.status_code >= 400:
            raise _refusal(own.status_code)
        return own, inside

    def _read(self, path: str, start: int, end: int) -> bytes:
        def take(answer: httpx.Response) -> bytes:
            served = _RANGE.match(answer.headers.get("Content-Range", ""))
            is_part = answer.status_code == 206
            if (int(served[1]) if served and is_part else 0) != start:
                raise ignores_ranges()
            if answer.headers.get("Content-Encoding", "identity") != "identity":
                raise HostError("the server re-encodes files; turn off its compression")
            data = bytearray()
            for some in answer.iter_raw():
                data += some
                if len(data) > end - start:
                    break
            return bytes(data[: end - start])

        headers = {"Range": f"bytes={start}-{end - 1}", "Accept-Encoding": "identity"}
        return self._request("GET", self._spelled(path), headers, take)

    def _send(self, path: str, body: IO[bytes]) -> None:
        headers = {"Content-Length": str(body.seek(0, 2))}
        self._request("PUT", self._spelled(path), headers, _done, _Body(body))

    def _rename(self, old: str, new: str, *, over: bool) -> None:
        for sign in ";?":
            if sign in new and not self._moves_to(sign, new):
                raise os_error(errno.EINVAL)
        self._move(old, new, over=over)

    def _moves_to(self, sign: str, path: str) -> bool:
        """WsgiDAV cuts a destination short at these, and would replace what has the shorter name.

        The trial is such that its own shorter name is the source.
        """
        with self._trying:
            if sign not in self._signs:
                folder = parent_of(to_bytes(re.split("[;?]", path)[0]) + b"x")
                plain = to_text(draft_of(folder + b"signs", b"try"))
                signed = f"{plain}{sign}.part"
                self._send(plain, io.BytesIO())
                with suppress(OSError, Withheld):
                    self._move(plain, signed, over=False)
                self._signs[sign] = find(self, to_bytes(signed)) is not None
                for name in (plain, signed):
                    self.discard(to_bytes(name))
            return self._signs[sign]

    def _move(self, old: str, new: str, *, over: bool) -> None:
        destination = self._url(self._spelled(new)).copy_with(userinfo=b"")
        headers = {"Destination": str(destination), "Overwrite": "T" if over else "F"}
        self._request("MOVE", self._spelled(old), headers, _done)

    def _remove(self, path: str) -> None:
        self._request("DELETE", self._spelled(path), {}, _done)

    def _make_folder(self, path: str) -> None:
        self._request("MKCOL", f"{path}/", {}, _done)

    def _remove_folder(self, path: str) -> None:
        if self._is_spent(path):  # DELETE takes along whatever the server does not list
            self._request("DELETE", f"{path}/", {}, _done)

    def _url(self, path: str) -> httpx.URL:
        top = self._base.raw_path.partition(b"?")[0].rstrip(b"/")
        return self._base.copy_with(raw_path=top + b"/" + quote(path).encode())

    def _request(
        self,
        method: str,
        path: str,
        headers: dict[str, str],
        use: Callable[[httpx.Response], R],
        body: "_Body | None" = None,
    ) -> R:
        def request() -> R:
            try:
                asked = self._http.build_request(
                    method, self._url(path), headers=headers, content=body
                )
                follows = method in _READS  # a folder's name leads to one with a slash
                with closing(self._http.send(asked, stream=True, follow_redirects=follows)) as got:
                    if got.is_success:
                        return use(got)
            except HostError:
                raise
            except httpx.TimeoutException:
                raise too_slow(self._timeout) from None
            except Exception as error:
                raise _failure(error) from None
            if method not in _READS and got.status_code in _NO_ROOM:
                raise os_error(_NO_ROOM[got.status_code])
            raise _refusal(got.status_code, got.headers.get("Retry-After", ""))

        # If such a move was done after all, a second may delete the file and then find no source.
        return persist(request, self._timeout, 1 if headers.get("Overwrite") == "T" else None)


class _Body:
    """Can be sent again, as after a challenge for the password."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def __iter__(self) -> Iterator[bytes]:
        self._file.seek(0)
        while data := self._file.read(_STEP):
            yield data


def _ending_in(ending: str, draft: str) -> str:
    return draft.removesuffix(_USUAL) + ending


def _as_usual(name: str) -> bytes:
    usual = to_bytes(name.removesuffix(_OTHER) + _USUAL)
    return usual if name.endswith(_OTHER) and is_draft(usual) else to_bytes(name)


def _done(answer: httpx.Response) -> None:
    answer.read()
    if answer.status_code == 207:  # which lists what failed
        raise _refusal(207)


def _refusal(status: int, retry_after: str = "") -> Exception:
    if status == 404:
        return os_error(errno.ENOENT)
    if status == 401:
        return HostError("the login was refused; check `auth` in fsspec's settings for webdav")
    if status in BUSY_STATUSES:
        return Busy(f"the server is busy ({status}); try again later", retry_after)
    return _Refused(status)


def _failure(error: Exception) -> HostError:
    """Only class names are passed on: the messages may quote credentials."""
    return Failed(
        f"the server did not answer ({type(error).__name__}); "
        "check the network, and fsspec's settings for webdav"
    )


def _not_webdav() -> HostError:
    return HostError("no WebDAV folder answers at the base URL; check FSSPEC_WEBDAV_BASE_URL")
