"""Logging in to an FTP server, with fsspec's settings for it.

fsspec's own login checks no certificate, and starts a new TLS session for each transfer, which
servers refuse: only the old session shows that the transfer is by who logged in.
"""

import ftplib
import os
import socket
import ssl
import warnings
from typing import Any

import fsspec

from habeas.errors import HostError, Notice, UsageError
from habeas.storage.stores.driver import Url
from habeas.text import printable

_EXPLICIT, _PLAIN = ("true", "1"), ("false", "0", "none", "")  # a variable gives only text
_IMPLICIT = ("tls", "sslv23", "tlsv1", "tlsv1_1", "tlsv1_2")


class Untrusted(HostError):
    """Nothing was sent to that server."""


class _Secure(ftplib.FTP_TLS):
    def ntransfercmd(
        self, cmd: str, rest: int | str | None = None
    ) -> tuple[socket.socket, int | None]:
        data, size = ftplib.FTP.ntransfercmd(self, cmd, rest)
        assert isinstance(self.sock, ssl.SSLSocket)
        session = self.sock.session
        return self.context.wrap_socket(data, server_hostname=self.host, session=session), size


class _Implicit(_Secure):
    def getresp(self) -> str:
        """TLS starts before the greeting."""
        if self.sock and self.file and not isinstance(self.sock, ssl.SSLSocket):
            self.file.close()
            self.sock = self.context.wrap_socket(self.sock, server_hostname=self.host)
            self.file = self.sock.makefile("r", encoding=self.encoding)
        return super().getresp()


class Login:
    def __init__(self, url: Url, timeout: float) -> None:
        self._settings: dict[str, Any] = fsspec.config.conf.get("ftp", {})
        user, _, self._host = url.host.rpartition("@")
        self._user = user or self._setting("username")
        self._port, self._timeout = url.port, timeout
        self._tls = self._setting("tls").lower()
        if self._tls not in (*_PLAIN, *_EXPLICIT, *_IMPLICIT):
            raise UsageError(
                'fsspec\'s `tls` for ftp is not valid; set it to true, or to "tls" for implicit TLS'
            )
        self._is_strict = os.environ.get("HABEAS_FTP_VERIFY", "") not in ("", "0")
        if self._is_strict and self._tls in _PLAIN:
            raise UsageError("HABEAS_FTP_VERIFY needs TLS; set FSSPEC_FTP_TLS=true")
        self._verifies = True

    def connect(self) -> ftplib.FTP:
        try:
            return self._connect()
        except ssl.SSLCertVerificationError as error:
            problem = (
                f"the certificate of {self._host} does not verify "
                f"({printable(error.verify_message)})"
            )
        remedy = "name it or its issuer in SSL_CERT_FILE"
        if self._is_strict:
            raise Untrusted(f"{problem}; {remedy}")
        text = (
            f"{problem}, so another machine could pose as it and learn the password; "
            f"{remedy}, and set HABEAS_FTP_VERIFY=1 to make this an error"
        )
        warnings.warn(Notice(text), stacklevel=1)
        self._verifies = False
        return self._connect()

    def _connect(self) -> ftplib.FTP:
        ftp = self._client()
        ftp.encoding = self._setting("encoding") or "utf-8"
        try:
            ftp.connect(self._host, self._port or int(self._setting("port") or 21), self._timeout)
            ftp.login(self._user, self._setting("password"), self._setting("acct"))
            if isinstance(ftp, _Secure):
                ftp.prot_p()
            ftp.voidcmd("TYPE I")
        except BaseException:
            ftp.close()
            raise
        return ftp

    def _client(self) -> ftplib.FTP:
        if self._tls in _PLAIN:
            return ftplib.FTP()
        context = ssl.create_default_context()
        if not self._verifies:
            context.check_hostname = False
            context.verify_mode = ssl.CERT_NONE
        return (_Secure if self._tls in _EXPLICIT else _Implicit)(context=context)

    def _setting(self, name: str) -> str:
        return str(self._settings.get(name) or "")
