from pathlib import Path

import pytest
from support.files import TREE, TREE_BYTES, flip, make_tree

import habeas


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
