"""Hosts whose data lies in a store, or is read by a cluster."""

from collections.abc import Callable
from functools import partial

from habeas.errors import HostError
from habeas.host.policy import Policy, outside_the_root
from habeas.storage.base import Storage
from habeas.storage.local import LocalStorage
from habeas.storage.stores.driver import Url
from habeas.storage.stores.opening import open_store

TIMEOUT = 20.0  # so that the owner hears why, before its own wait ends


def backed(policy: Policy, root: Url | None, cluster: str | None) -> Policy:
    """With `root`, paths start there and not at the policy's own."""

    def opener(path: bytes, file: bytes, write: bool) -> Storage:
        reopen: Callable[..., Storage]
        if root and file and not _below(root, path):
            raise HostError("that is the folder that this host serves; name the file in it")
        if root:
            reopen = partial(open_store, root, file, TIMEOUT, below=_below(root, path))
        else:
            reopen = partial(LocalStorage, policy.resolve(path), file)
        if cluster is None:
            return reopen(write=write)
        from habeas.storage.cluster import Clustered

        return Clustered(reopen(write=write), reopen, cluster, TIMEOUT)

    return policy._replace(opener=opener)


def _below(root: Url, path: bytes) -> bytes:
    """An absolute path is one in the store, and must lie inside the root."""
    inside = (path + b"/").startswith(root.path + b"/") or not path.startswith(b"/")
    rest = path.removeprefix(root.path) if path.startswith(b"/") else path
    names = [name for name in rest.split(b"/") if name not in (b"", b".")]
    if not inside or b".." in names or b"\0" in path:
        raise outside_the_root(path)
    return b"/".join(names[1:] if rest.partition(b"/")[0] == b"~" else names)
