"""Looking at what hosts keep aside."""

from datetime import UTC, datetime

from support.files import snapshot
from support.run import habeas


def now():
    return datetime.now(UTC).isoformat()


def kept(receipt="r"):
    """By path: why it is kept."""
    return {line["path"]: line["why"] for line in habeas("ls", receipt, "--kept").lines("kept")}


def sealed_part(folder):
    return {path: data for path, data in snapshot(folder).items() if ".habeas-" not in path}


def has(folder, content):
    return content in snapshot(folder).values()


def as_of(moment, *options, status=0):
    folder = f"as-of-{now()}".replace(":", "-")
    habeas("get", "r", folder, "--as-of", moment, *options).expect(status)
    return snapshot(folder)
