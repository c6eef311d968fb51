"""What a command says that it has moved, done and left."""

import os
from pathlib import Path

from support.files import TREE, TREE_BYTES, make_tree
from support.run import habeas

import habeas as api


def test_the_traffic_of_a_store_counts_both_ways(other_fsspec):
    make_tree("data", {"a": 50_000, "b": 30_000})
    summary = habeas("put", "data", "r", other_fsspec.url, "--download").expect(0).summary
    assert (summary["bytes_sent"], summary["bytes_received"]) == (80_000, 80_000)
    summary = habeas("audit", "r", "--download").expect(0).summary
    assert (summary["bytes_sent"], summary["bytes_received"]) == (0, 80_000)


def test_a_sample_leaves_the_rest(other_fsspec):
    make_tree("data", TREE)
    api.seal("data", "r", block_size=4096, exclude=["link", "hollow"])
    other_fsspec.fill("data")
    run = habeas("audit", "r", other_fsspec.url, "--sample=1%", "--prometheus=metrics").expect(0)
    (line,) = (x for x in Path("metrics").read_text().splitlines() if x.startswith("habeas_left"))
    assert int(line.split()[-1]) == run.summary["sample"]["bytes_unchecked"] > TREE_BYTES / 2


def test_a_first_copy_is_not_called_mended():
    make_tree("data", TREE)
    api.put("data", "r", "one")
    out = habeas("put", "data", "r", "one", "two", "--mirror", plain=True).expect(0).out
    assert "copied " in out and "mended" not in out
    os.remove("two/a.bin")
    out = habeas("put", "r", plain=True).expect(0).out
    assert "mended " in out and "copied" not in out
