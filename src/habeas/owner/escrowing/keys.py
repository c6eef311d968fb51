"""The user's one key, an age identity; and all that is asked of the age library."""

import hmac
import io
import os
import re
from contextlib import suppress
from types import ModuleType
from typing import IO

from habeas.errors import HabeasError
from habeas.storage.extras import needing
from habeas.text import show

_START = b"AGE-SECRET-KEY-1"
_MAX_FILE = 64 * 1024
_HEADER = re.compile(rb".*?\n--- .{43}\n", re.DOTALL)  # of an age file
_CHUNK = 64 * 1024


def _age() -> ModuleType:
    with needing("escrow", "escrow"):  # an audit does without it
        import pyrage
    module: ModuleType = pyrage
    return module


class Key:
    def __init__(self, text: str | None = None, content: bytes = b"") -> None:
        """Without `text`, a new one. `content` is that of its file."""
        kind = _age().x25519.Identity
        self._identity = kind.generate() if text is None else kind.from_str(text)
        self.recipient = str(self._identity.to_public())
        self.content = content or f"# public key: {self.recipient}\n{self._identity}\n".encode()

    def mac_key(self, escrow_id: str) -> bytes:
        """Each receipt has its own, so one that leaks cannot forge the escrow of another."""
        text = str(self._identity).upper()
        return hmac.digest(text.encode(), b"habeas escrow " + escrow_id.encode(), "sha256")

    def decrypt(self, source: IO[bytes], target: IO[bytes]) -> None:
        """It streams. Only for what the MAC has vouched for."""
        age = _age()
        try:
            age.decrypt_io(source, target, [self._identity])
        except age.DecryptError as error:
            raise HabeasError(f"the escrow cannot be decrypted ({error})") from None

    def decrypted(self, data: bytes) -> bytes:
        self.decrypt(io.BytesIO(data), target := io.BytesIO())
        return target.getvalue()

    def save(self, path: str) -> None:
        """As `age-keygen` would. It is on the disk before anything depends on it."""
        try:
            descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            try:
                with open(descriptor, "wb") as file:
                    file.write(self.content)
                    file.flush()
                    os.fsync(descriptor)
            except BaseException:
                os.unlink(path)
                raise
        except OSError as error:
            raise HabeasError(
                f"cannot write the key {show(path)} ({error.strerror}); name another place"
            ) from None
        with suppress(OSError):  # not every file system can
            folder = os.open(os.path.dirname(os.path.abspath(path)), os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def read_key(path: str) -> Key:
    """The file may be a pipe, as from a password manager. No error shows what is in it."""
    age = _age()
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_FILE)
    except OSError as error:
        raise HabeasError(
            f"cannot read the key {show(path)} ({error.strerror}); check the name"
        ) from None
    lines = (line.strip().upper() for line in data.removeprefix(b"\xef\xbb\xbf").splitlines())
    keys = {line for line in lines if line.startswith(_START)}
    if len(keys) != 1:
        raise HabeasError(
            f"{show(path)} is not a file with one age key; it was left as it is. "
            f"Name one that has a single line that starts with {_START.decode()}"
        )
    try:
        return Key(keys.pop().decode(), data)
    except (age.IdentityError, UnicodeDecodeError):
        raise HabeasError(
            f"the key in {show(path)} is mistyped or damaged; compare it with the one that you kept"
        ) from None


def encrypt(recipient: str, source: IO[bytes], target: IO[bytes]) -> None:
    """It streams, from the start of one file into another that is empty."""
    age = _age()
    try:
        age.encrypt_io(source, target, [age.x25519.Recipient.from_str(recipient)])
    except (age.EncryptError, age.RecipientError) as error:
        raise HabeasError(f"it cannot be encrypted ({error})") from None
    # pyrage drops an error of its last write, and a short file must not replace a good one.
    size = source.seek(0, os.SEEK_END)
    target.seek(0)
    header = _HEADER.match(target.read(_CHUNK))
    chunks = max(-(-size // _CHUNK), 1)  # each has a tag of 16 bytes, after a nonce of as many
    if not header or target.seek(0, os.SEEK_END) != header.end() + 16 + size + 16 * chunks:
        raise HabeasError("it cannot be encrypted; make room beside the receipt")


def encrypted(recipient: str, data: bytes) -> bytes:
    encrypt(recipient, io.BytesIO(data), target := io.BytesIO())
    return target.getvalue()
