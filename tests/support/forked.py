"""The command in a process of its own, forked from one that has done the imports.

Starting Python takes longer than most commands in the tests do.
"""

import multiprocessing
import os
import sys
import tempfile
from functools import cache
from importlib import import_module
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

import habeas
from habeas.cli import main

_CONTEXT = multiprocessing.get_context("forkserver")
_SOURCE = Path(habeas.__file__).parent


def _modules():
    """All of ours but those that load a large extra, and the libraries that they load late."""
    large = ("theory", "experiment", "extracting", "extract", "cluster", "web", "generic")
    paths = (p.relative_to(_SOURCE.parent).with_suffix("") for p in _SOURCE.rglob("[a-z]*.py"))
    ours = [".".join(p.parts) for p in paths if not {*large, "s3", "sftp"} & set(p.parts)]
    return [*sorted(ours), "json", "pathspec", "pickle"]


def import_all():
    for name in _modules():
        import_module(name)


@cache
def _start():
    _CONTEXT.set_forkserver_preload([__name__, *_modules(), "botocore.session"])
    with mock.patch.dict(os.environ, PYTHONPATH=str(Path(__file__).parent.parent)):
        forkserver.ensure_running()


def _child(arguments, env, folder):
    os.setsid()
    os.environ.clear()
    os.environ.update(env)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(f"{folder}/out", os.O_WRONLY | os.O_CREAT), 1)
    os.dup2(os.open(f"{folder}/err", os.O_WRONLY | os.O_CREAT), 2)
    sys.argv = ["habeas", *arguments]
    main()


def run_forked(arguments, timeout):
    """Returns the exit status, standard output and standard error."""
    _start()
    with tempfile.TemporaryDirectory() as folder:
        process = _CONTEXT.Process(target=_child, args=(arguments, dict(os.environ), folder))
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            raise TimeoutError(arguments)
        return process.exitcode, Path(folder, "out").read_bytes(), Path(folder, "err").read_bytes()
