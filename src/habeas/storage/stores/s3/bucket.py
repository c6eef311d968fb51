"""Making, copying and deleting objects."""

import base64
import hashlib
import warnings
from contextlib import closing, suppress
from functools import partial
from typing import IO, Any

from habeas.entries import draft_of, is_draft
from habeas.errors import HostError, Notice
from habeas.storage.base import Aside, Taken
from habeas.storage.stores.driver import Info, find
from habeas.storage.stores.keys import to_text
from habeas.storage.stores.s3.attributes import attributes_of
from habeas.storage.stores.s3.client import Client, Declined
from habeas.storage.stores.s3.driver import MARK, S3, mark_in
from habeas.storage.stores.upload import Properties, Upload

_MAX_PARTS = 10_000
_PART = 16 * 1024**2  # S3 wants at least 5 MiB in all parts but the last
_CANNOT_LIST = (
    "the bucket does not list unfinished uploads, so the parts that a killed command left stay, "
    "and are paid for; allow s3:ListBucketMultipartUploads, or let a lifecycle rule abort them"
)


class S3Bucket(S3):
    marks = True
    # By one request. Services allow about 5 GB, each by its own count, and may take minutes for it.
    most_copied = 1024**3
    _copies_parts: bool | None = None
    _takes_conditions = True

    def part_size(self, size: int) -> int:
        return max(_PART, -(-size // _MAX_PARTS))

    def put(self, key: bytes, body: IO[bytes], properties: Properties) -> None:
        self.create("put_object", key, properties, **self._fields(properties), **_checked(body))

    def begin(self, key: bytes, properties: Properties) -> "Multipart":
        self._abort_earlier(key)
        return Multipart(self, self._client, key, properties, self._fields(properties))

    def copies_parts(self, source: bytes) -> bool:
        """Tried on an upload of its own: some stores take the request for an empty part."""
        if self._copies_parts is None:
            trial = Multipart(self, self._client, draft_of(source, b"try"), Properties(), {})
            try:
                trial.copy(0, source, 0, 1)
                self._copies_parts = True
            except HostError:
                self._copies_parts = False
            finally:
                trial.abort()
        return self._copies_parts

    def copy(self, source: bytes, key: bytes, properties: Properties) -> bool:
        size = self._client.change("head_object", source)["ContentLength"]
        if size <= self.most_copied:
            fields = self._fields(properties)
            if properties.like or properties.mark:
                fields["MetadataDirective"] = "REPLACE"
            if "Tagging" in fields:
                fields["TaggingDirective"] = "REPLACE"
            try:
                self.create(
                    "copy_object", key, properties, CopySource=self.source(source), **fields
                )
            except Declined as error:
                if error.status not in (400, 501):
                    raise
                return False
            return True
        if not self.copies_parts(source):
            return False
        parts = self.begin(key, properties)
        step = max(self.most_copied, self.part_size(size))
        try:
            for number, start in enumerate(range(0, size, step)):
                parts.copy(number, source, start, min(start + step, size))
            parts.complete()
        except BaseException:
            parts.abort()
            raise
        return True

    def move(self, draft: bytes, key: bytes, properties: Properties) -> None:
        if not self.copy(draft, key, properties):
            with closing(Upload(self, key, self.stat(draft).size, properties)) as upload:
                upload.finish(draft, needed=True)
        self.discard(draft)

    def set_aside(self, item: Aside, found: Info) -> bool:
        path, to, link = item
        try:
            if not self.copy(path, to, Properties(like=path)) or self.stat(to).size != found.size:
                return False
            if link:
                return True
            if self.stat(path) != found:  # then the copy may be of an earlier object
                return False
            (self.discard if is_draft(path) else self.delete)(path)
        except Declined:
            return False
        return True

    def delete(self, key: bytes) -> None:
        if not key.endswith(b"/"):  # a folder goes with its last object
            with suppress(FileNotFoundError):
                self._client.call("delete_object", key)

    def discard(self, key: bytes) -> None:
        """With versioning, a plain deletion frees nothing, and adds a marker even for nothing."""
        if not (head := self._head(key)):
            return
        if version := head.get("VersionId"):
            with suppress(Declined, FileNotFoundError):  # by a lock, or for want of a permission
                self._client.call("delete_object", key, VersionId=version)
            if not self._head(key):  # or an older version has come to light
                return
        self.delete(key)

    def create(self, operation: str, key: bytes, properties: Properties, **fields: Any) -> None:
        """Sends the request by which an object appears."""
        send = partial(self._client.change, operation, key, **fields)
        if not properties.mark:
            send()
            return
        if self._head(key):  # some stores ignore the condition
            raise Taken
        if self._takes_conditions and operation != "copy_object":
            try:
                send(IfNoneMatch="*")
                return
            except Declined as error:
                if error.status not in (400, 412, 501):
                    raise
            if there := self._head(key):
                if mark_in(there) != properties.mark:
                    raise Taken
                return  # it is our own, and the answer to the first attempt was lost
        send()
        if operation != "copy_object":
            self._takes_conditions = False

    def source(self, key: bytes) -> dict[str, str]:
        return {"Bucket": self._client.bucket, "Key": to_text(key)}

    def _fields(self, properties: Properties) -> dict[str, Any]:
        fields = attributes_of(self._client, properties.like) if properties.like else {}
        metadata = fields.pop("Metadata", {})
        if not properties.metadata:
            metadata = {}
        if properties.mark:
            metadata = {name: v for name, v in metadata.items() if name.lower() != MARK}
            metadata[MARK] = properties.mark
        return fields | ({"Metadata": metadata} if metadata else {})

    def _abort_earlier(self, key: bytes) -> None:
        """The parts that a killed run left are invisible, but they are paid for."""
        try:
            uploads = self._client.call("list_multipart_uploads", Prefix=to_text(key))
            for old in uploads.get("Uploads", ()):
                if old["Key"] == to_text(key):
                    self._client.call("abort_multipart_upload", key, UploadId=old["UploadId"])
        except Declined as error:
            if error.status != 404:  # as some say when there are none
                warnings.warn(Notice(_CANNOT_LIST), stacklevel=1)
        except OSError:
            pass  # the upload itself will say what is wrong


class Multipart:
    """An object that appears whole on `complete`, or not at all."""

    def __init__(
        self,
        bucket: S3Bucket,
        client: Client,
        key: bytes,
        properties: Properties,
        fields: dict[str, Any],
    ) -> None:
        self._bucket = bucket
        self._client = client
        self._key = key
        self._properties = properties
        self._upload = client.change("create_multipart_upload", key, **fields)["UploadId"]
        self._tags: dict[int, str] = {}

    def put(self, number: int, body: IO[bytes]) -> None:
        answer = self._do("upload_part", PartNumber=number + 1, **_checked(body))
        self._tags[number] = answer["ETag"]

    def copy(self, number: int, source: bytes, start: int, end: int) -> None:
        answer = self._do(
            "upload_part_copy",
            PartNumber=number + 1,
            CopySource=self._bucket.source(source),
            CopySourceRange=f"bytes={start}-{end - 1}",
        )
        if not (tag := answer.get("CopyPartResult", {}).get("ETag")):
            raise HostError("the store did not copy a part of an object; try again")
        self._tags[number] = tag

    def complete(self) -> None:
        parts = [{"PartNumber": n + 1, "ETag": tag} for n, tag in sorted(self._tags.items())]
        fields = {"UploadId": self._upload, "MultipartUpload": {"Parts": parts}}
        bucket, key, mark = self._bucket, self._key, self._properties.mark
        before = None if mark else find(bucket, key)
        try:
            bucket.create("complete_multipart_upload", key, self._properties, **fields)
        except Declined as error:
            # If the answer to an attempt was lost, the next one finds no such upload.
            if error.status != 404 or not (
                bucket.mark_on(key) == mark if mark else find(bucket, key) not in (None, before)
            ):
                raise

    def abort(self) -> None:
        with suppress(HostError):
            self._do("abort_multipart_upload")

    def _do(self, operation: str, **fields: Any) -> Any:
        return self._client.change(operation, self._key, UploadId=self._upload, **fields)


def _checked(body: IO[bytes]) -> dict[str, Any]:
    """A bucket with Object Lock takes nothing without a checksum, and every store knows MD5."""
    body.seek(0)
    digest = hashlib.md5(usedforsecurity=False)
    while data := body.read(1024**2):
        digest.update(data)
    return {"Body": body, "ContentMD5": base64.b64encode(digest.digest()).decode()}
