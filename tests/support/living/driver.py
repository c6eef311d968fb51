"""Runs commands in a fork. It knows only the command line, so it can drive a release too."""

import ctypes
import json
import os
import pickle
import signal
import sys
import time
import traceback
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module

import habeas
from habeas.cli.app import COMMANDS, run
from support.forked import import_all
from support.living import require

import_all()
KEEPS = any("--keep" in option.opts for option in import_module("habeas.cli.put").command.params)
AGES = any("--max-age" in option.opts for option in import_module("habeas.cli.put").command.params)
ARCHIVES = "archive" in COMMANDS


@dataclass
class Outcome:
    status: int  # negative after a kill
    lines: list
    printed: str = ""

    def of(self, type):
        return [line for line in self.lines if line["type"] == type]


class Driver:
    """One fork serves until it is killed: a new one costs more than most commands do."""

    def __init__(self, *, fresh, verbose):
        self._fresh, self._verbose = fresh, verbose
        self._child = None
        self._streams = [os.memfd_create(name) for name in ("out", "err")]

    def close(self):
        self._stop()
        for stream in self._streams:
            os.close(stream)

    def run(self, words, environment, clock, kill_at, plain=False):
        if not self._child:
            self._start()
        if not (plain or words[0] == "patch"):
            words = [*words, "--json"]
        pickle.dump((words, environment, clock, kill_at), self._requests)
        self._requests.flush()
        try:
            status = pickle.load(self._answers)
        except EOFError:
            status = self._stop()
        if self._fresh:
            self._stop()
        printed, errors = map(_drain, self._streams)
        if self._verbose:
            print("  $", *words, f"-> {status}\n{printed}{errors}")
        ended = status >= 0 or (kill_at and status == -signal.SIGKILL)
        require(ended and "Traceback" not in errors, "a crash or a hang", f"{words}\n{errors}")
        # Otherwise a misspelled option would quietly test nothing.
        require(status != 2 or "--help`" not in errors, "wrong usage", f"{words}\n{errors}")
        lines = [json.loads(line) for line in printed.splitlines() if line.endswith("}")]
        return Outcome(status, lines, printed)

    def _start(self):
        requests, answers = os.pipe(), os.pipe()
        sys.stdout.flush()
        if not (child := os.fork()):
            try:
                os.close(requests[1])
                os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
                os.dup2(self._streams[0], 1)
                os.dup2(self._streams[1], 2)
                _serve(os.fdopen(requests[0], "rb"), answers[1])
            finally:
                os._exit(0)
        os.close(requests[0])
        os.close(answers[1])
        self._child = child
        self._requests, self._answers = os.fdopen(requests[1], "wb"), os.fdopen(answers[0], "rb")

    def _stop(self):
        if child := self._child:
            self._child = None
            self._requests.close()
            self._answers.close()
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def _drain(stream):
    text = os.pread(stream, os.fstat(stream).st_size, 0).decode(errors="replace")
    os.ftruncate(stream, 0)
    os.lseek(stream, 0, os.SEEK_SET)
    return text


def _serve(requests, answers):
    effects_left = ctypes.c_long.in_dll(ctypes.CDLL(None), "effects_left")
    real_time, real_sleep = time.time_ns, time.sleep
    # A seal waits for a new file's times to settle, which would take half of a life.
    time.sleep = lambda seconds: real_sleep(min(seconds, 0.001))
    with suppress(EOFError):
        while True:
            words, environment, clock, kill_at = pickle.load(requests)
            os.environ.update(environment)
            time.time_ns = lambda clock=clock: real_time() + clock
            signal.alarm(100)
            effects_left.value = kill_at or 0
            try:
                status = _patch(*words[1:]) if words[0] == "patch" else run(list(words))
            except BaseException:
                traceback.print_exc()
                status = 99
            effects_left.value = 0
            signal.alarm(0)
            sys.stdout.flush()
            sys.stderr.flush()
            os.write(answers, pickle.dumps(status))


def _patch(receipt, path, offset, data):
    try:
        habeas.patch(receipt, path, int(offset), bytes.fromhex(data))
    except habeas.HabeasError as error:
        print(error, file=sys.stderr)
        return 1
    return 0
