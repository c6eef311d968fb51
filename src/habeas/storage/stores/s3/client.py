"""Requests to one bucket, and what their failures mean.

This speaks botocore, as a file system layer hides what an audit must see: the range that was
really served, the version that it came from, and why a request failed.
"""

import errno
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import botocore.session
from botocore import exceptions
from botocore.config import Config

from habeas.errors import HostError
from habeas.storage.by_reading import Withheld
from habeas.storage.stores.driver import Url, os_error
from habeas.storage.stores.keys import to_text
from habeas.storage.stores.retrying import BUSY_STATUSES, Busy, Failed, persist
from habeas.text import printable, show

_MAX_KEY = 1024
_ODD_KEY = re.compile(rb"[\x00-\x1f\x7f\\]|[^/]{251}")  # some services refuse such keys
_READS = ("get_object", "head_object")
# The store may be silent while it does these, and would do all of it again if asked again.
_SLOW = ("copy_object", "upload_part_copy", "complete_multipart_upload")
_SLOW_TIMEOUTS = 10
_BUSY = ("SlowDown", "Throttling", "ThrottlingException", "RequestLimitExceeded", "TooManyRequests")
_PASSING = ("RequestTimeout", "BadDigest", "IncompleteBody", "ConditionalRequestConflict")


class Declined(HostError):
    """The store understood a request, and will not do it."""

    def __init__(self, code: str, status: int) -> None:
        super().__init__(f"the store refused ({code}); check the credentials and endpoint")
        self.status = status


class Client:
    def __init__(self, url: Url, timeout: float) -> None:
        self.bucket, self._endpoint, self._timeout = url.host, url.endpoint or None, timeout
        self._clients: dict[bool, Any] = {}
        self._lock = threading.Lock()
        with _translated():
            self._session = botocore.session.Session()
            self._attempts: int | None = self._session.get_config_variable("max_attempts")
            self._client(slow=False)

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def call(self, operation: str, key: bytes | None = None, **fields: Any) -> Any:
        if key is not None:
            fields["Key"] = to_text(key)
            if len(fields["Key"].encode()) > _MAX_KEY:
                raise os_error(errno.ENAMETOOLONG)
        slow = operation in _SLOW

        def request() -> Any:
            if "Body" in fields:
                fields["Body"].seek(0)
            with _translated(key if operation in _READS else None, slow):
                return getattr(self._client(slow), operation)(Bucket=self.bucket, **fields)

        try:
            return persist(request, self._timeout, self._attempts)
        except Declined as error:
            name = key or fields.get("Prefix", "").encode()
            # 400 is also how a store says that it has no conditions, or cannot copy.
            is_plain = "IfNoneMatch" not in fields and "CopySource" not in fields
            if error.status == 400 and is_plain and self._is_bad_name(name):
                raise os_error(errno.EINVAL) from None
            raise

    def change(self, operation: str, key: bytes, **fields: Any) -> Any:
        """As `call`, where nothing that is absent is an answer about the data."""
        try:
            return self.call(operation, key, **fields)
        except FileNotFoundError:
            raise HostError("the bucket, or an object in use, does not exist") from None

    def _is_bad_name(self, key: bytes) -> bool:
        """An expired token gets 400 too, and then this raises for a plain key as well."""
        if not _ODD_KEY.search(key):
            return False
        with suppress(FileNotFoundError, Withheld):
            self.call("head_object", re.sub(rb"[^\w/]", b"_", key)[:250])
        return True

    def _client(self, slow: bool) -> Any:
        with self._lock:
            if slow not in self._clients:
                config = Config(
                    connect_timeout=self._timeout,
                    read_timeout=self._timeout * (_SLOW_TIMEOUTS if slow else 1),
                    # Which answers botocore repeats, and how soon, differs between its versions.
                    retries={"mode": "standard", "total_max_attempts": 1},
                    max_pool_connections=32,
                    # Not every service knows the newer checksums. Uploads carry an MD5.
                    request_checksum_calculation="when_required",
                    response_checksum_validation="when_required",
                )
                self._clients[slow] = self._session.create_client(
                    "s3", config=config, endpoint_url=self._endpoint
                )
            return self._clients[slow]


@contextmanager
def _translated(read: bytes | None = None, slow: bool = False) -> Iterator[None]:
    """Only codes and class names are passed on: the messages may quote credentials."""
    try:
        yield
    except exceptions.ClientError as error:
        raise _refusal(error, read) from None
    except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError):
        raise HostError(
            "there are no credentials; set AWS_PROFILE, or AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY"
        ) from None
    except (exceptions.ConnectionError, exceptions.HTTPClientError) as error:
        if slow and isinstance(error, exceptions.ReadTimeoutError):
            raise HostError(
                "the store took too long to copy or join an object; try a longer --timeout"
            ) from None
        raise Failed(
            f"the store did not answer ({type(error).__name__}); "
            "check the network and AWS_ENDPOINT_URL"
        ) from None
    except Exception as error:  # the parser and the credential plug-ins raise what they like
        raise HostError(
            f"the S3 client gave up ({type(error).__name__}); "
            "check the bucket's name, the AWS variables and the profile"
        ) from None


def _refusal(error: Any, read: bytes | None) -> Exception:
    code = printable(str(error.response.get("Error", {}).get("Code"))[:60])
    about = error.response.get("ResponseMetadata", {})
    status = about.get("HTTPStatusCode") or 500
    # Any web server can say 404. Only HEAD, which has no body, is believed without S3's code.
    headless = status == 404 and error.operation_name == "HeadObject"
    if code in ("NoSuchKey", "NoSuchBucket") or headless:
        return os_error(errno.ENOENT)
    if code == "KeyTooLongError":
        return os_error(errno.ENAMETOOLONG)
    if code == "InvalidObjectState":
        name = show(read) if read else "the object"
        return Withheld(f"{name} is archived; restore it in the store first")
    if read and code in ("AccessDenied", "403"):
        return Withheld(f"access to {show(read)} is denied; check the store's permissions")
    later = f"the store refused ({code}); try again later"
    if status in (500, *BUSY_STATUSES) or code in _BUSY:
        return Busy(later, about.get("HTTPHeaders", {}).get("retry-after", ""))
    return Failed(later) if status == 408 or code in _PASSING else Declined(code, status)
