"""FTP, over one connection: it carries one request at a time, and servers allow only a few."""

import errno
import ftplib
import re
import ssl
from collections.abc import Callable
from contextlib import suppress
from typing import IO, TypeVar

from habeas.errors import HostError
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import (
    FILE,
    FOLDER,
    Faltered,
    Info,
    Url,
    os_error,
    stamp_of,
    too_slow,
)
from habeas.storage.stores.generic.files import Files
from habeas.storage.stores.generic.ftp_login import Login, Untrusted
from habeas.storage.stores.keys import to_bytes
from habeas.storage.stores.retrying import Busy, Failed, InTurn
from habeas.text import show

_LONG_FORM = re.compile(r"(.)\S+(?: +\S+){3,4} +\w{3} +\d+ +[\d:]+ (.+)")  # of `ls -l`
# A listing that is not whole still ends with 226, and only the words tell.
_CUT = re.compile("truncated", re.IGNORECASE)  # Pure-FTPd
_UNOPENED = re.compile("failed to open|unable to read", re.IGNORECASE)  # vsftpd, Pure-FTPd
_BLANKS = (" ", "\t")
_FULL = ("452", "552")
_OF_TLS = ("521", "522")
_STEP = 256 * 1024
_KEPT_LISTINGS = 32

R = TypeVar("R")


class _No(Withheld):
    """FTP has one code for a file that is absent and one that is forbidden."""

    def __init__(self, code: str) -> None:
        super().__init__(
            f"the server refused a request ({code}); check its permissions and its log"
        )


class _Aborted(Faltered, Failed):
    """It is asked again, and if that does not help, the trouble is still only that file's."""


class Ftp(Files):
    whole_seconds = True

    def __init__(self, url: Url, timeout: float) -> None:
        super().__init__()
        self._login = Login(url, timeout)
        self._timeout, self.top = timeout, url.path or b"/"
        self._turns = InTurn(timeout)
        self._ftp: ftplib.FTP | None = None
        self._listed: dict[str, set[bytes]] = {}
        self._has_facts = False
        with suppress(_No):
            self._has_facts = " MLST" in self._do(lambda ftp: ftp.sendcmd("FEAT")).upper()

    def close(self) -> None:
        if self._ftp:
            self._ftp.close()
        self._ftp = None

    def _stat(self, path: str) -> Info:
        if path == "/":
            return Info(FOLDER)
        with self._turns.lock:
            if path.endswith(_BLANKS) and not self._is_absent(path):
                raise Withheld("FTP cannot ask for a name that ends in white space; rename it")
            _check(path)
            try:
                return self._do(lambda ftp: (_facts if self._has_facts else _size)(ftp, path))
            except _No:
                if self._is_absent(path):
                    raise os_error(errno.ENOENT) from None
                raise

    def _is_absent(self, path: str) -> bool:
        """After a refusal. An earlier listing may agree, but only a new one can object."""
        folder, _, last = path.rpartition("/")
        folder = folder or "/"
        name = to_bytes(last)
        if folder in self._listed and name not in self._listed[folder]:
            return True
        try:
            names = {name for name, _ in self._names(folder)}
        except (FileNotFoundError, NotADirectoryError):
            return True
        except PermissionError:
            return False  # for all that we know
        if len(self._listed) == _KEPT_LISTINGS:
            self._listed.clear()
        self._listed[folder] = names
        return name not in names

    def _names(self, path: str) -> list[tuple[bytes, bool]]:
        def listing(ftp: ftplib.FTP) -> tuple[list[str], str]:
            lines: list[bytes] = []
            ftp.cwd(path)  # as an argument of LIST, it would be taken for a pattern
            reply = ftp.retrbinary("MLSD" if self._has_facts else "LIST -a", lines.append)
            text = b"".join(lines).decode(ftp.encoding, "replace")
            return [line.removesuffix("\r") for line in text.split("\n") if line.strip()], reply

        if path.endswith(_BLANKS):
            self._stat(path)  # which says why not
        _check(path)
        try:
            lines, reply = self._do(listing)
        except _No:
            if self._stat(path).mode != FOLDER:
                raise os_error(errno.ENOTDIR) from None
            raise os_error(errno.EACCES) from None
        if _CUT.search(reply):
            raise HostError(
                f"the server lists only a part of {show(to_bytes(path))}; raise its limit "
                "(LimitRecursion in Pure-FTPd), or split that folder"
            )
        if _UNOPENED.search(reply):
            raise os_error(errno.EACCES)
        found = map(_in_facts if self._has_facts else _in_long_form, lines)
        return [(to_bytes(name), folder) for name, folder in found if name not in (".", "..")]

    def _read(self, path: str, start: int, end: int) -> bytes:
        def read(ftp: ftplib.FTP) -> bytes:
            with (
                ftp.transfercmd(f"RETR {path}", start or None) as data,
                data.makefile("rb") as file,
            ):
                wanted = file.read(end - start)
                is_cut = bool(file.read(1))
                if isinstance(data, ssl.SSLSocket) and not is_cut:
                    with suppress(OSError):
                        data.unwrap()
            try:
                ftp.voidresp()
            except ftplib.all_errors:
                if len(wanted) < end - start:
                    raise
                is_cut = True  # what failed lies beyond these bytes
            if is_cut and not _is_in_step(ftp):
                self.close()
            return wanted

        return self._do(read)

    def _send(self, path: str, body: IO[bytes]) -> None:
        def send(ftp: ftplib.FTP) -> None:
            body.seek(0)
            ftp.storbinary(f"STOR {path}", body, _STEP)

        self._change(send, path)

    def _rename(self, old: str, new: str, *, over: bool) -> None:
        _check(new)
        try:
            self._change(lambda ftp: ftp.rename(old, new), new)
        except _No:
            if not over:
                raise
            # Not every server renames over a file. That one steps aside, and goes last.
            aside = old.removesuffix(".part") + ".old.part"
            self._change(lambda ftp: ftp.rename(new, aside), aside)
            try:
                self._change(lambda ftp: ftp.rename(old, new), new)
            except _No:
                self._change(lambda ftp: ftp.rename(aside, new), new)
                raise
            self._remove(aside)

    def _remove(self, path: str) -> None:
        self._do(lambda ftp: ftp.delete(path))

    def _make_folder(self, path: str) -> None:
        self._change(lambda ftp: ftp.voidcmd(f"MKD {path}"), path)

    def _remove_folder(self, path: str) -> None:
        self._do(lambda ftp: ftp.rmd(path))

    def _change(self, work: Callable[[ftplib.FTP], object], made: str) -> None:
        with self._turns.lock:
            self._do(work)
            folder, _, name = made.rpartition("/")
            self._listed.get(folder or "/", set()).add(to_bytes(name))

    def _do(self, work: Callable[[ftplib.FTP], R]) -> R:
        return self._turns.persist(lambda: self._once(work))

    def _once(self, work: Callable[[ftplib.FTP], R]) -> R:
        """Only codes and class names are passed on: the messages may quote credentials."""
        logged_in = False
        try:
            self._ftp = self._ftp or self._login.connect()
            logged_in = True
            return work(self._ftp)
        except Untrusted:
            raise
        except Exception as error:
            code = str(error)[:3] if isinstance(error, ftplib.Error) else ""
            code = code if code.isdecimal() else type(error).__name__
            if logged_in and code in _FULL:
                raise os_error(errno.ENOSPC) from None
            if logged_in and code in _OF_TLS:
                self.close()  # a new login has a new session
                raise Failed(
                    f"the server refused a transfer ({code}); check `tls` in fsspec's settings"
                ) from None
            if logged_in and isinstance(error, ftplib.error_perm):
                raise _No(code) from None
            if logged_in and isinstance(error, UnicodeEncodeError):
                raise os_error(errno.EILSEQ) from None
            self.close()
            if logged_in and code == "451":
                raise _Aborted("the server failed a request (451); check its disk") from None
            raise _failure(error, code, self._timeout) from None


def _failure(error: Exception, code: str, timeout: float) -> HostError:
    if isinstance(error, TimeoutError):
        return too_slow(timeout)
    if isinstance(error, ftplib.error_perm):
        return HostError(f"the login was refused ({code}); check the user and FSSPEC_FTP_PASSWORD")
    if code == "421":
        return Busy("the server is busy (421); try again later")
    return Failed(f"the server failed ({code}); check the URL, and fsspec's settings for ftp")


def _check(path: str) -> None:
    """A line break would end the command, and a server may drop white space at its end."""
    if "\r" in path or "\n" in path or path.endswith(_BLANKS):
        raise os_error(errno.EINVAL)


def _is_in_step(ftp: ftplib.FTP) -> bool:
    """Some servers answer twice for a transfer that was cut short."""
    with suppress(*ftplib.all_errors):
        return ftp.sendcmd("NOOP").startswith("200")
    return False


def _facts(ftp: ftplib.FTP, path: str) -> Info:
    line = ftp.sendcmd(f"MLST {path}").split("\n")[1]
    facts = _parsed(line.lstrip(" ").partition(" ")[0])
    if facts.get("type") in ("dir", "cdir", "pdir"):
        return Info(FOLDER)
    if facts.get("type") != "file":
        return Info(0)
    return Info(FILE, size := int(facts["size"]), 0, stamp_of(size, facts.get("modify")))


def _size(ftp: ftplib.FTP, path: str) -> Info:
    with suppress(ftplib.error_perm):
        ftp.cwd(path)
        return Info(FOLDER)
    size = int(ftp.sendcmd(f"SIZE {path}")[4:])
    time = ""
    with suppress(ftplib.error_perm):
        time = ftp.sendcmd(f"MDTM {path}")
    return Info(FILE, size, 0, stamp_of(size, time))


def _parsed(facts: str) -> dict[str, str]:
    return dict(fact.lower().partition("=")[::2] for fact in facts.split(";"))


def _in_facts(line: str) -> tuple[str, bool]:
    facts, _, name = line.partition(" ")
    kind = _parsed(facts).get("type")
    return "." if kind in ("cdir", "pdir") else name, kind == "dir"


def _in_long_form(line: str) -> tuple[str, bool]:
    if line.startswith("total "):
        return ".", False
    if not (match := _LONG_FORM.fullmatch(line)):
        raise HostError("the server lists folders in an unknown form; turn on MLSD there")
    return match[2].partition(" -> ")[0] if match[1] == "l" else match[2], match[1] == "d"
