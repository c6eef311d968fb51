import json
import random
import sys
from functools import partial
from pathlib import Path

import pytest
from support.run import habeas

from habeas.cli.app import run
from habeas.theory import experiment


@pytest.fixture
def seeded(monkeypatch):
    monkeypatch.setattr(experiment, "run", partial(experiment.run, random.Random(3)))


@pytest.mark.slow
def test_the_experiment(seeded, capsys):
    assert run(["experiment", "--json", "--plot", "a.png"]) == 0
    *results, summary = map(json.loads, capsys.readouterr().out.splitlines())
    assert len({(series["code"], series["scheme"]) for series in results}) == 10
    for series in results:
        rates = {}
        for trial in series["trials"]:
            rates.setdefault(trial["keeps"], {})[trial["bits"]] = trial["pass_rate"]
        assert rates["all"] == {1024: 1}
        [(bits, rate)] = rates["compressed"].items()
        assert rate == 1 and 256 < series["bound_bits"] < 512 < bits < 700
        assert max(rates["part"].values()) < 2 * series["floor"] + 0.01
        for rate, share in zip(rates["table"].values(), (64, 32, 16, 8, 4, 2, 1), strict=True):
            assert 0 <= rate - series["n"] // share / series["n"] < 2 * series["floor"] + 0.01
        assert series["floor"] < series["threshold"] < 0.7
    assert (summary["type"], summary["trials"], summary["bound_beaten"]) == ("summary", 130, 0)
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_a_bound_that_is_too_high_is_reported_as_beaten(seeded, monkeypatch, capsys):
    monkeypatch.setattr(experiment, "FILE_BYTES", 16)  # far fewer than ENTROPY_BITS
    assert run(["experiment"]) == 0
    out = capsys.readouterr().out
    assert "chinese-remainder, each, 3 hosts" in out
    assert int(out.split()[-1].rstrip(".")) >= 20


@pytest.mark.parametrize(("path", "says"), [("a.txt", ".png"), ("nowhere/a.png", "folder")])
def test_a_bad_picture_is_refused_before_the_runs(path, says):
    assert not habeas("experiment", "--plot", path).expect(2, says).lines("series")


def test_a_plot_without_matplotlib(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert run(["experiment", "--plot", "a.png"]) == 1
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and "pip install 'matplotlib" in err
