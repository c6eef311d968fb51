"""What an object has beside its bytes. S3 drops all of it whenever the object is written."""

from contextlib import closing
from typing import Any
from urllib.parse import quote, urlencode

from habeas.storage.stores.s3.client import Client

# These have one name in the answer to HEAD and in the requests that make an object.
_KEPT = (
    "BucketKeyEnabled",
    "CacheControl",
    "ContentDisposition",
    "ContentEncoding",
    "ContentLanguage",
    "ContentType",
    "Expires",
    "Metadata",
    "SSEKMSKeyId",
    "ServerSideEncryption",
    "StorageClass",
    "WebsiteRedirectLocation",
)


def attributes_of(client: Client, key: bytes) -> dict[str, Any]:
    """As the fields of a request."""
    head = client.change("head_object", key)
    fields = {name: head[name] for name in _KEPT if head.get(name)}
    if _has_tags(client, key, head):
        tags = client.change("get_object_tagging", key)["TagSet"]
        fields["Tagging"] = urlencode([(t["Key"], t["Value"]) for t in tags], quote_via=quote)
    return fields


def _has_tags(client: Client, key: bytes, head: dict[str, Any]) -> bool:
    """Asking outright is no way to find out: a store without tags may send the whole object."""
    counted = head["ResponseMetadata"]["HTTPHeaders"].get("x-amz-tagging-count")
    if counted:
        return bool(counted != "0")
    first_byte = {"Range": "bytes=0-0"} if head.get("ContentLength") else {}
    answer = client.change("get_object", key, **first_byte)  # not all count them for HEAD
    with closing(answer["Body"]):
        return bool(answer.get("TagCount"))
