"""Amazon S3 and its likes.

This speaks botocore, as a file system layer hides what an audit must see: the range that was
really served, the version that it came from, and why a request failed.
"""

import errno
import os
import re
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import IO, Any

import botocore.session
from botocore import exceptions
from botocore.config import Config
from urllib3.exceptions import HTTPError

from habeas.entries import draft_of
from habeas.errors import HostError
from habeas.storage.derived import Withheld
from habeas.storage.stores.driver import (
    ATTEMPTS,
    FILE,
    FOLDER,
    Info,
    Url,
    ignores_ranges,
    stamp_of,
)
from habeas.storage.stores.keys import to_bytes, to_text
from habeas.text import printable, show

_MAX_KEY = 1024
_MAX_PARTS = 10_000
_PART = 16 * 1024**2  # S3 wants at least 5 MiB in all parts but the last
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")


class S3:
    files_only = True
    copy_keeps_source = True
    most_copied = 5 * 1024**3  # by one request

    def __init__(self, url: Url, timeout: float) -> None:
        self.top = url.path[1:]
        self._bucket = url.host
        self._copies_parts: bool | None = None
        config = Config(
            connect_timeout=timeout,
            read_timeout=timeout,
            retries={"mode": "standard", "total_max_attempts": ATTEMPTS},
            max_pool_connections=32,
            # Not every service knows the newer checksums, and the tags check every byte anyway.
            request_checksum_calculation="when_required",
            response_checksum_validation="when_required",
        )
        with _translated():
            self._client = botocore.session.Session().create_client(
                "s3", config=config, endpoint_url=url.endpoint or None
            )

    def close(self) -> None:
        self._client.close()

    def stat(self, key: bytes) -> Info:
        if key.endswith(b"/") or not key:
            page = self._call("list_objects_v2", Prefix=to_text(key), Delimiter="/", MaxKeys=1)
            if key and not any(map(page.get, ("Contents", "CommonPrefixes", "IsTruncated"))):
                raise _absent()
            return Info(FOLDER)
        head = self._call("head_object", key)
        if "ContentLength" not in head:
            raise Withheld(f"the store gives no size for {show(key)}; bypass any proxy")
        return _info(head, head["ContentLength"])

    def names(self, folder: bytes) -> list[tuple[bytes, bytes]]:
        prefix, keys, tokens = to_text(folder), [], set()
        more: dict[str, Any] = {}
        while True:
            page = self._call("list_objects_v2", Prefix=prefix, Delimiter="/", **more)
            keys += [item["Prefix"] for item in page.get("CommonPrefixes", ())]
            # An empty object under the folder's own key only marks the folder.
            keys += [o["Key"] for o in page.get("Contents", ()) if o["Key"] != prefix or o["Size"]]
            token = page.get("NextContinuationToken")
            if page.get("IsTruncated") is False:
                return [(to_bytes(key.removeprefix(prefix)), b"") for key in keys]
            if not token or token in tokens:
                raise HostError("the store's listing is not that of S3; check AWS_ENDPOINT_URL")
            tokens.add(token)
            more = {"ContinuationToken": token}

    def hard_links(self, key: bytes) -> int:
        return 1  # a write makes a new object

    def get(self, key: bytes, offset: int, length: int) -> tuple[bytes, Info]:
        try:
            answer = self._call("get_object", key, Range=f"bytes={offset}-{offset + length - 1}")
        except _PastTheEnd:
            return b"", self.stat(key)
        with closing(answer["Body"]) as body:
            sent = answer.get("ContentLength")
            if served := _RANGE.fullmatch(answer.get("ContentRange", "")):
                start, size = int(served[1]), int(served[3])
            else:
                start, size = 0, sent
            if start != offset or size is None:
                raise ignores_ranges()
            try:
                data = body.read(length)
            except (exceptions.BotoCoreError, HTTPError, OSError):
                data = b""  # botocore repeats requests, but not bodies: the caller asks again
                time.sleep(0.2)
            return data, _info(answer, size)

    def part_size(self, size: int) -> int:
        return max(_PART, -(-size // _MAX_PARTS))

    def put(self, key: bytes, body: IO[bytes]) -> None:
        self._change("put_object", key, Body=body)

    def copy(self, source: bytes, key: bytes) -> None:
        self._change("copy_object", key, CopySource=self._source(source))

    def delete(self, key: bytes) -> None:
        with suppress(FileNotFoundError):
            self._call("delete_object", key)

    def begin(self, key: bytes) -> "Multipart":
        # The parts that a killed run left are invisible, but they are paid for.
        with suppress(HostError, OSError):
            uploads = self._call("list_multipart_uploads", Prefix=to_text(key))
            for old in uploads.get("Uploads", ()):
                if old["Key"] == to_text(key):
                    self._call("abort_multipart_upload", key, UploadId=old["UploadId"])
        return self._begin(key)

    def copies_parts(self, source: bytes) -> bool:
        """Tried on an upload of its own: some stores take the request for an empty part."""
        if self._copies_parts is None:
            trial = self._begin(draft_of(source, b"try"))
            try:
                trial.copy(0, source, 0, 1)
                self._copies_parts = True
            except HostError:
                self._copies_parts = False
            finally:
                trial.abort()
        return self._copies_parts

    def _begin(self, key: bytes) -> "Multipart":
        return Multipart(self, key, self._change("create_multipart_upload", key)["UploadId"])

    def _source(self, key: bytes) -> dict[str, str]:
        return {"Bucket": self._bucket, "Key": to_text(key)}

    def _change(self, operation: str, key: bytes, **fields: Any) -> Any:
        try:
            return self._call(operation, key, **fields)
        except FileNotFoundError:
            raise HostError("the bucket, or an object in use, does not exist") from None

    def _call(self, operation: str, key: bytes | None = None, **fields: Any) -> Any:
        if key is not None:
            fields["Key"] = to_text(key)
            if len(fields["Key"].encode()) > _MAX_KEY:
                raise OSError(errno.ENAMETOOLONG, os.strerror(errno.ENAMETOOLONG), key)
        with _translated(key if operation in ("get_object", "head_object") else None):
            return getattr(self._client, operation)(Bucket=self._bucket, **fields)


class Multipart:
    """An object that appears whole on `complete`, or not at all."""

    def __init__(self, store: S3, key: bytes, upload: str) -> None:
        self._store, self._key, self._upload = store, key, upload
        self._tags: dict[int, str] = {}

    def put(self, number: int, body: IO[bytes]) -> None:
        self._tags[number] = self._do("upload_part", PartNumber=number + 1, Body=body)["ETag"]

    def copy(self, number: int, source: bytes, start: int, end: int) -> None:
        answer = self._do(
            "upload_part_copy",
            PartNumber=number + 1,
            CopySource=self._store._source(source),
            CopySourceRange=f"bytes={start}-{end - 1}",
        )
        if not (tag := answer.get("CopyPartResult", {}).get("ETag")):
            raise HostError("the store did not copy a part of an object; try again")
        self._tags[number] = tag

    def complete(self) -> None:
        parts = [{"PartNumber": n + 1, "ETag": tag} for n, tag in sorted(self._tags.items())]
        self._do("complete_multipart_upload", MultipartUpload={"Parts": parts})

    def abort(self) -> None:
        with suppress(HostError):
            self._do("abort_multipart_upload")

    def _do(self, operation: str, **fields: Any) -> Any:
        return self._store._change(operation, self._key, UploadId=self._upload, **fields)


class _PastTheEnd(HostError):
    pass


def _absent() -> OSError:
    return OSError(errno.ENOENT, os.strerror(errno.ENOENT))


def _info(answer: dict[str, Any], size: int) -> Info:
    seconds = int(answer["LastModified"].timestamp()) if "LastModified" in answer else 0
    return Info(FILE, size, seconds * 10**9, stamp_of(answer.get("ETag"), seconds, size))


@contextmanager
def _translated(read: bytes | None = None) -> Iterator[None]:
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
        raise HostError(
            f"the store did not answer ({type(error).__name__}); "
            "check the network and AWS_ENDPOINT_URL"
        ) from None
    except Exception as error:  # the parser and the credential plug-ins raise what they like
        raise HostError(
            f"the S3 client gave up ({type(error).__name__}); "
            "check the bucket's name, the AWS variables and the profile"
        ) from None


def _refusal(error: Any, read: bytes | None) -> Exception:
    code = str(error.response.get("Error", {}).get("Code"))
    status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    # Any web server can say 404. Only HEAD, which has no body, is believed without S3's code.
    headless = status == 404 and error.operation_name == "HeadObject"
    if code in ("NoSuchKey", "NoSuchBucket") or headless:
        return _absent()
    if status == 416:
        return _PastTheEnd("the store refused a byte range; try again")
    if read and code == "InvalidObjectState":
        return Withheld(f"{show(read)} is archived; restore it in the store first")
    if read and code in ("AccessDenied", "403"):
        return Withheld(f"access to {show(read)} is denied; check the store's permissions")
    step = "try again later" if (status or 500) >= 429 else "check the credentials and endpoint"
    return HostError(f"the store refused ({printable(code[:60])}); {step}")
