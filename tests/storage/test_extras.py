"""The command that adds an extra fits the install at hand."""

import sys
from pathlib import Path

import pytest

from habeas.storage.extras import install_hint


@pytest.mark.parametrize(
    ("file", "text", "start"),
    [
        ("pipx_metadata.json", "{}", "pipx inject tool"),
        ("pyvenv.cfg", "uv = 0.9\n", "uv pip install --python '/my tool/python'"),
        ("pyvenv.cfg", "home = /usr/bin\n", "'/my tool/python' -m pip install"),
        ("other", "", "'/my tool/python' -m pip install"),
    ],
)
def test_each_kind_of_install(monkeypatch, file, text, start):
    Path("tool").mkdir()
    Path("tool", file).write_text(text)
    monkeypatch.setattr(sys, "prefix", str(Path("tool").absolute()))
    monkeypatch.setattr(sys, "executable", "/my tool/python")
    if "uv" in text:
        monkeypatch.setitem(sys.modules, "pip", None)
    assert install_hint("s3").startswith(f"run `{start} 'botocore>=")


def test_an_extra_that_needs_another_does_not_name_habeas():
    packages = install_hint("smb").partition(" install ")[2]
    assert "fsspec" in packages and "smbprotocol" in packages and "habeas" not in packages
