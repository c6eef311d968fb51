"""A host that will not send is not a host that has lost the data."""

import os

import pytest
from support.files import TREE, flip, make_tree, snapshot
from support.run import habeas
from support.servers import running_prover

import habeas as api

NO_READ = ["--remote-command", "habeas serve --stdio --no-read --allow-write #"]


@pytest.fixture
def only_copy(sealed):
    os.rename("data", "away")


@pytest.mark.parametrize(
    "line",
    [
        "get r back",
        "publish r public",
        "mint host:copy b --count=1 --receipt r",
        "seal host:copy new",
        "diff r host:copy --read",
    ],
)
def test_the_data_is_not_blamed(only_copy, line):
    run = habeas(*line.split(), *NO_READ).expect(4, "challenges only")
    assert run.kinds <= {"unreachable", "unproven"}
    assert not run.findings or "challenges only" in run.findings[0]["detail"]


def test_people_read_the_refusal_first(only_copy):
    out = habeas("get", "r", "back", *NO_READ, plain=True).expect(4).out
    assert "refused" in out.splitlines()[0] and "missing" not in out


@pytest.mark.slow
def test_a_public_server(only_copy, certificate, trusting):
    with running_prover(certificate, "--public", f"--root={os.getcwd()}") as url:
        for line in ("get r back", "protect r recovery", "publish r public"):
            run = habeas(*line.split(), f"--from={url}/copy").expect(4, "only audits")
            assert run.kinds <= {"unreachable", "unproven"}


def test_another_copy_makes_up_for_it(only_copy):
    habeas("get", "r", "back", "--from=host:copy", "--from=away", *NO_READ).expect(0, "refused")
    assert snapshot("back") == snapshot("away")


def test_a_patch_does_not_ask_for_a_repair(only_copy):
    with pytest.raises(api.HostError, match="challenges only"):
        api.patch("r", "a.bin", 5, b"new", remote_command=NO_READ[1])


def test_a_repair_names_the_source_that_refused():
    make_tree("data", TREE)
    api.put("data", "r", ["mine", "host:copy"], mirror=True)
    os.rename("data", "away")
    flip("mine/a.bin", 0)
    run = habeas("repair", "r", "--at=mine", *NO_READ).expect(3, "challenges only")
    assert {finding["location"] for finding in run.findings} == {"mine"}


def test_a_spread_with_too_few_hosts_that_send():
    make_tree("data", TREE)
    api.put("data", "r", ["h0", "host:h1", "host:h2"], parity=1)
    assert "missing" not in habeas("get", "r", "back", *NO_READ).expect(4).kinds
    assert "missing" not in habeas("get", "r", "back", "--ssh=false").expect(4).kinds
    habeas("salvage", "back", "--from=host:h1", "--from=host:h2", *NO_READ).expect(4, "refused")
