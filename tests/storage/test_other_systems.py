"""Against a shim of what other systems are documented to do."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest
from support import HERE, need
from support.files import TREE, make_tree, noise, snapshot
from support.run import habeas


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    library = tmp_path_factory.mktemp("system") / "other_system.so"
    command = [need("cc"), "-shared", "-fPIC", "-o", library, HERE / "other_system.c", "-ldl"]
    subprocess.run(command, check=True)
    return lambda name: {"LD_PRELOAD": str(library), "OTHER_SYSTEM": name}


@pytest.mark.parametrize("name", ["next-data", "false-holes"])
def test_data_is_never_taken_for_a_hole(system, name):
    with open("sparse", "wb") as file:
        for at in (0, 3 * 2**20):
            os.pwrite(file.fileno(), noise(600_000, at), at)
        file.truncate(8 * 2**20)
    habeas("put", "sparse", "r", "copy", env=system(name)).expect(0)
    assert Path("copy").read_bytes() == Path("sparse").read_bytes()


def test_a_link_that_gives_emlink(system):
    make_tree("data", TREE)
    habeas("put", "data", "r", "copy", env=system("emlink")).expect(0)
    habeas("get", "r", "back", "--only", "link", env=system("emlink")).expect(0)
    assert snapshot("copy") == snapshot("data") and os.path.islink("back/link")
    shutil.move("copy/link", "copy/a.bin")
    found = habeas("audit", "r", env=system("emlink")).expect(3).found
    assert found == [("missing", "a.bin"), ("missing", "link")]


@pytest.mark.parametrize("name", ["fuse", pytest.param("sandbox", marks=pytest.mark.slow)])
def test_each_file_is_synced_where_the_whole_disk_cannot_be(system, name):
    make_tree("data", {f"d/{number}": 5 for number in range(40)})
    habeas("put", "data", "r", "copy", env=system(name)).expect(0)
    written = {str(path.stat().st_ino) for path in [Path("copy"), *Path("copy").rglob("*")]}
    assert written <= set(Path("synced").read_text().split())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sandbox", "no-flags"])
def test_files_get_their_names_without_renameat2(system, name):
    make_tree("data", TREE)
    habeas("put", "data", "r", "copy", env=system(name)).expect(0)
    assert snapshot("copy") == snapshot("data")
