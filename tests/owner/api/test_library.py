from pathlib import Path

import pytest
from support.files import TREE, TREE_BYTES, flip, make_tree

import habeas
from habeas.cli.app import COMMANDS


def test_every_public_name_exists():
    assert all(getattr(habeas, name).__name__ == name for name in habeas.__all__)


def test_seal_and_audit_with_progress():
    make_tree("data", TREE)
    steps = []
    sealed = habeas.seal(Path("data"), Path("r"), at="host:data", progress=steps.append)
    assert (sealed.complete, sealed.files, sealed.locations) == (True, 6, ("host:data",))
    assert steps[-1] == habeas.Progress("data", TREE_BYTES, TREE_BYTES)

    result = habeas.audit("r", progress=steps.append)
    assert result and result.verdict == "proven"
    assert steps[-1] == habeas.Progress("host:data", TREE_BYTES, TREE_BYTES)


def test_damage_is_a_result_and_a_bad_receipt_an_error(sealed, capfd):
    flip("copy/a.bin", 5000)
    result = habeas.audit("r", [Path("copy")])
    assert not result
    assert result.findings == (habeas.Finding("damaged", "copy", b"a.bin", ((4096, 8192),)),)
    with pytest.raises(habeas.HabeasError):
        habeas.audit("copy/a.bin")
    assert capfd.readouterr() == ("", "")


def test_an_exception_in_a_callback_stops_the_audit(sealed):
    with pytest.raises(ZeroDivisionError):
        habeas.audit("r", ["copy", "host:copy"], progress=lambda _: 1 / 0)
    assert habeas.seal("data", "r")


def test_every_command_is_a_function():
    assert set(COMMANDS) - set(habeas.__all__) == {"experiment", "serve"}


def test_a_copy_from_put_to_forget():
    make_tree(".", {f"data/{name}": content for name, content in TREE.items()} | {"skip": b"z.*"})
    put = habeas.put("data", "r", "host:copy", block_size="4K", exclude_from="skip", timeout="1m")
    assert put and (put.sealed.files, put.audit.verdict, put.findings) == (5, "proven", ())
    flip("copy/a.bin", 5000)
    assert not habeas.get("r", "back")
    planned = habeas.repair("r", sources="data", dry_run=True)
    assert not planned and [finding.path for finding in planned.findings] == [b"a.bin"]
    assert habeas.status("r").locations[0].location == "host:copy"
    mended = []
    assert habeas.repair("r", sources=Path("data"), on_mended=mended.append).bytes_written == 4096
    assert mended == [habeas.Mended("host:copy", b"a.bin", ((4096, 8192),), ())]
    assert habeas.get("r", "back", only="*.bin").files_restored == 1
    assert habeas.extract("r", "again").restored.files_restored == 5
    assert habeas.forget("r", "a.bin").files_forgotten == 1


def test_books():
    make_tree("data", TREE)
    assert habeas.mint("data", "b", 3, at="host:data", per_file=True).tokens_left == 3
    assert habeas.delegate("b", "theirs", 1).tokens_left == 2
    assert habeas.audit("theirs") and habeas.status("theirs").tokens_left == 0
    assert habeas.fill("filler", "f", "8K").audit.bytes_proven == 8192


def test_sizes_and_times_as_text(sealed):
    result = habeas.audit("r", max_age="30d", max_duration="1h", read_rate="1G", locate_budget="1M")
    assert result and result.partial


@pytest.mark.parametrize(
    "call",
    [
        lambda: habeas.audit("r", max_age="soon"),
        lambda: habeas.audit("r", max_age=[]),
        lambda: habeas.audit("r", timeout=None),
        lambda: habeas.audit("r", locate_budget=b"1"),
        lambda: habeas.seal("data", "new", block_size="big"),
        lambda: habeas.mint("data", "new", 1, code="md5"),
        lambda: habeas.delegate("r", "new", 0),
        lambda: habeas.fill("filler", "new", "lots"),
    ],
)
def test_a_bad_argument_is_a_usage_error(sealed, call):
    with pytest.raises(habeas.UsageError):
        call()
    assert not Path("new").exists()
