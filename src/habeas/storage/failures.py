"""Why a file could not be read or written: the kinds of code, and their words."""

import errno
import os

from habeas.field._native import CHANGED, NOT_A_FILE, RESIZED
from habeas.text import show

__all__ = ["CHANGED", "NOT_A_FILE", "RESIZED"]

ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)
BAD_NAME = (errno.EILSEQ, errno.EINVAL, errno.ENAMETOOLONG)
IN_THE_WAY = (errno.EEXIST, errno.EISDIR, errno.ENOTDIR, errno.ENOTEMPTY, errno.ELOOP)
# These speak of the machine or the connection, so they must never count against the data.
NOT_THE_DATA = (
    errno.EAGAIN,
    errno.ECONNABORTED,
    errno.EHOSTDOWN,
    errno.EMFILE,
    errno.ENFILE,
    errno.ENOMEM,
    errno.ENOTCONN,
    errno.ESTALE,
    errno.ETIMEDOUT,
)
# Owners go by these words, as numbers differ between systems. So does strerror.
_WORDS = {
    NOT_A_FILE: "something other than a file is in its place",
    RESIZED: "its size changed",
    CHANGED: "it changed while it was read",
    errno.EACCES: "Permission denied",
    errno.EDQUOT: "Disk quota exceeded",
    errno.EFBIG: "File too large",
    errno.EILSEQ: "Invalid or incomplete multibyte or wide character",
    errno.EINVAL: "Invalid argument",
    errno.EIO: "Input/output error",
    errno.ELOOP: "Too many levels of symbolic links",
    errno.ENAMETOOLONG: "File name too long",
    errno.ENOENT: "No such file or directory",
    errno.ENOSPC: "No space left on device",
    errno.ENOSYS: "Function not implemented",
    errno.ENOTDIR: "Not a directory",
    errno.ENOTSUP: "Operation not supported",
    errno.EPERM: "Operation not permitted",
}


def in_words(code: int) -> str:
    """A failure's code in words."""
    return _WORDS.get(code) or os.strerror(code)


def trouble(error: OSError) -> str:
    """An error in words, with the file that it is about."""
    name = error.filename
    about = f"{show(name)}: " if name and isinstance(name, str | bytes) else ""
    if error.errno and error.strerror == os.strerror(error.errno):
        return about + in_words(error.errno)
    return about + (error.strerror or str(error))
