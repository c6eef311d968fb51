"""File systems with no driver of their own. Each here imitates a habit of a real one."""

import os
import warnings
from collections import Counter

import fsspec
import pytest
from fsspec.implementations.local import LocalFileSystem
from support.files import make_tree, snapshot

from habeas import Notice, audit, put

_DISK = LocalFileSystem()


class Plain(fsspec.AbstractFileSystem):
    """Like webdav4, it knows no options."""

    protocol, root_marker = "imitated", "/"

    def __init__(self):
        super().__init__()

    def info(self, path):
        return _DISK.info(self._strip_protocol(path))

    def ls(self, path, detail=True, **options):
        return _DISK.ls(self._strip_protocol(path), detail)

    def _open(self, path, mode, **options):
        return _DISK.open(path, mode)

    makedirs, cp_file, rm_file = _DISK.makedirs, _DISK.cp_file, _DISK.rm_file


class Expanding(Plain):
    """Like gcsfs, it has a move of its own, which takes its source for a pattern."""

    def mv(self, old, new):
        for path in self.expand_path(old):
            os.replace(path, new)


class Lagging(Plain):
    """As on Azure, a copy starts empty and goes on after the call, while its source lasts."""

    def __init__(self):
        super().__init__()
        self.sources, self.looks = {}, Counter()

    def cp_file(self, old, new):
        _DISK.touch(new)
        self.sources[new], self.looks[new] = old, 0

    def info(self, path):
        self.looks[path] += 1
        if self.looks[path] == 2 and os.path.exists(self.sources.get(path, "")):
            _DISK.cp_file(self.sources.pop(path), path)
        return super().info(path)


@pytest.fixture
def place(request, tmp_path):
    fsspec.register_implementation("imitated", getattr(request, "param", Plain), clobber=True)
    return f"imitated://{tmp_path}/copy"


@pytest.mark.parametrize("place", [Plain, Expanding, Lagging], indirect=True)
def test_a_file_gets_its_name_whole(place):
    for size in (10, 20):
        make_tree("data", {"Album [2019]/a": size, "b": size})
        result = put("data", "r", place)
        assert result and not result.files_repaired
        # Of a scheme that we do not know, no folder can be removed safely.
        left = {p: data for p, data in snapshot("copy").items() if data or ".habeas-kept" not in p}
        assert left == snapshot("data")


def test_an_untested_scheme_gets_a_warning_before_it_is_written_to(place):
    make_tree("data", {"a": 10})
    with warnings.catch_warnings(action="error", category=Notice):
        with pytest.raises(Notice, match="imitated:// has not been tested"):
            put("data", "r", place)
        assert not os.path.exists("copy")
    assert put("data", "r", place)
    with warnings.catch_warnings(action="error", category=Notice):
        assert audit("r", download=True)
