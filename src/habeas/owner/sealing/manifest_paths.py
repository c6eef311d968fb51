"""Which file of a source each line of a manifest means. Settled before anything is changed."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from functools import cache
from posixpath import basename, dirname, join, normpath

from habeas.errors import UsageError
from habeas.manifests.lines import fault, is_utf8, quote
from habeas.manifests.listed import Listed
from habeas.owner.list_files import Manifest
from habeas.owner.names import normal
from habeas.owner.source import Source
from habeas.text import show

_MAX_LINKS = 40
_DRIVE = re.compile(rb"[A-Za-z]:/")

# From a path as it is listed to one in the source, or to None if it lies outside.
Base = Callable[[bytes], bytes | None]


@dataclass
class Matched:
    files: dict[bytes, Listed] = field(default_factory=dict)
    absent: dict[bytes, Listed] = field(default_factory=dict)
    own: set[bytes] = field(default_factory=set)  # the manifest's files, where in the source
    links: Container[bytes] = ()
    outside: int = 0  # lines about files that are no part of the source


def match(manifest: Manifest, source: Source) -> Matched:
    tree = _Tree(source)
    own = {path for name in manifest.own if (path := tree.local(join(manifest.folder, name)))}
    base = _choose(manifest, tree)
    result = Matched(own=own, links=tree.links)
    if manifest.is_bag:  # the source may be a copy of it
        own.update(filter(None, map(base, manifest.own)))
    inexact = []
    for item in manifest.listed:
        paths = list(dict.fromkeys(filter(None, map(base, item.spellings))))
        if not paths:
            if not manifest.is_bag:
                result.outside += 1
        elif paths[0] in own and not manifest.is_bag:
            continue  # it was still being written when it was hashed
        elif paths[0] in tree.files and (item.certain or tree.files.isdisjoint(paths[1:])):
            _add(result.files, paths[0], item)
        else:
            inexact.append((item, paths))
    # A file that one line names exactly is not what another means by a variant of its name.
    taken = set(result.files)
    for item, paths in inexact:
        if path := _variant(item, paths, tree, taken):
            _add(result.files, path, item)
        elif not any(map(source.excludes, paths)):
            result.absent[paths[0] if item.certain else paths[-1]] = item
    if not result.files:
        raise _no_match(manifest, tree, source)
    _check_encoding(result, tree)
    return result


class _Tree:
    """The names in a source."""

    def __init__(self, source: Source) -> None:
        self.files: set[bytes] = set()
        self.forms: defaultdict[str, list[bytes]] = defaultdict(list)
        self.links: dict[bytes, bytes] = {}
        self._source = source
        self._is_local = source.location.is_local
        for path, target in source.names(lambda *_: None):
            if target:
                self.links[path] = target
            elif not path.endswith(b"/"):
                self.files.add(path)
                if not path.isascii():
                    self.forms[normal(path)].append(path)
        root = dirname(source.location.path) if source.file else source.location.path
        self._resolved: Callable[[bytes], bytes] = cache(os.path.realpath)
        self._root = join(self._resolved(root) if self._is_local else normpath(root), b"")

    def relative(self, path: bytes) -> bytes | None:
        if path.startswith(b"/"):
            return self._absolute(path)
        path = normpath(path)
        if path in (b".", b"..") or path.startswith(b"../") or _DRIVE.match(path):
            return None
        return path if self._source.file in (b"", path) else None

    def local(self, path: bytes) -> bytes | None:
        """From an absolute path on this machine."""
        return self._absolute(path) if self._is_local else None

    def is_in(self, folder: bytes) -> bool:
        return self._is_local and self._root.startswith(join(folder, b""))

    def _absolute(self, path: bytes) -> bytes | None:
        path = normpath(path)
        if self._is_local and not path.startswith(self._root):
            path = join(self._resolved(dirname(path)), basename(path))
        if not path.startswith(self._root):
            return None
        return self.relative(path.removeprefix(self._root).lstrip(b"/"))

    def named(self, path: bytes) -> list[bytes]:
        """The files that have this name in any Unicode form."""
        if not path.isascii():
            return self.forms.get(normal(path), [])
        return [path] if path in self.files else []

    def behind_links(self, path: bytes | None) -> bytes | None:
        """Checksum programs follow links. The names tell where one leads inside the source."""
        for hops in range(_MAX_LINKS if self.links else 0):
            if path is None or path in self.files:
                return path if hops else None
            link = path
            while link and link not in self.links:
                link = dirname(link)
            if not link:
                break
            path = self.relative(join(dirname(link), self.links[link]) + path[len(link) :])
        return None


def _choose(manifest: Manifest, tree: _Tree) -> Base:
    """One folder that all relative paths start from."""

    def beside(path: bytes) -> bytes | None:
        if path.startswith(b"/"):
            return tree.relative(path)
        return tree.local(join(manifest.folder, path))

    def payload(path: bytes) -> bytes | None:
        top, _, rest = normpath(path).partition(b"/")
        return tree.relative(rest) if top == b"data" else None

    def hits(base: Base) -> dict[int, bytes]:
        return {
            index: path
            for index, item in enumerate(manifest.listed)
            for spelling in reversed(item.spellings)
            if (path := base(spelling)) and tree.named(path)
        }

    bases: list[Base] = [tree.relative, beside]
    if tree.local(join(manifest.folder, b"x")) == b"x":  # the two are one
        return tree.relative
    if manifest.is_bag:
        if tree.local(join(manifest.folder, b"bagit.txt")) or tree.is_in(manifest.folder):
            return beside
        bases.append(payload)
    ranked = sorted(((hits(base), base) for base in bases), key=lambda pair: -len(pair[0]))
    best, chosen = ranked[0]
    for other, _ in ranked[1:]:
        # A few names, such as README, fit anywhere by chance.
        if 2 * len(other) >= len(best):
            for index, path in other.items():
                if best.get(index) != path:
                    item = manifest.listed[index]
                    first = chosen(item.spellings[-1]) or item.spellings[-1]
                    cause = f"it may mean {quote(first)} or {quote(path)} in the source"
                    raise fault(item.manifest, item.line, f"{cause}; list absolute paths")
    return chosen


def _variant(item: Listed, paths: list[bytes], tree: _Tree, taken: set[bytes]) -> bytes | None:
    found = sorted({name for path in paths for name in tree.named(path)} - taken)
    if len(found) > 1:
        cause = f"it may mean {quote(found[0])} or {quote(found[1])}; rename one of the files"
        raise fault(item.manifest, item.line, cause)
    if found or paths[0] in tree.files:
        return found[0] if found else paths[0]
    return next(filter(None, map(tree.behind_links, paths)), None)


def _add(files: dict[bytes, Listed], path: bytes, item: Listed) -> None:
    earlier = files.setdefault(path, item)
    if earlier is item:
        return
    digests = dict(earlier.digests)
    sizes = {earlier.size, item.size} - {None}
    if len(sizes) > 1 or any(digests.setdefault(k, value) != value for k, value in item.digests):
        where = "" if earlier.manifest == item.manifest else f" of {show(earlier.manifest)}"
        cause = f"it disagrees with line {earlier.line}{where} about {quote(path)}; remove one"
        raise fault(item.manifest, item.line, cause)
    files[path] = earlier._replace(digests=tuple(digests.items()), size=next(iter(sizes), None))


def _check_encoding(result: Matched, tree: _Tree) -> None:
    """A name in an unknown code page must not be reported as a lost file."""
    if unlisted := [p for paths in tree.forms.values() for p in paths if p not in result.files]:
        for path, item in result.absent.items():
            if not is_utf8(path):
                cause = f"{quote(path)} is not UTF-8, and may mean a file like {quote(unlisted[0])}"
                raise fault(item.manifest, item.line, f"{cause}; save the manifest as UTF-8")


def _no_match(manifest: Manifest, tree: _Tree, source: Source) -> UsageError:
    item = manifest.listed[0]
    name = basename(item.spellings[-1])
    like = min(tree.files, key=lambda path: (basename(path) != name, path), default=b"")
    return UsageError(
        f"{show(manifest.name)} matches no file in {show(source.given)}: line {item.line} has "
        f"'{show(item.spellings[0])}' where the source has '{show(like)}'; check the path prefix, "
        "as paths start at the source or at the manifest's folder"
    )
