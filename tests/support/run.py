"""Running the real command."""

import ctypes
import json
import os
import pty
import shlex
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass

from support import HERE
from support.forked import run_forked

COMMAND = [os.path.join(os.path.dirname(sys.executable), "habeas")]


@dataclass
class Run:
    status: int
    out: str
    err: str

    def expect(self, status, says=None):
        assert self.status == status, self.out + self.err
        assert says is None or says in self.err + self.out, self.out + self.err
        return self

    def lines(self, type):
        return [line for line in map(json.loads, self.out.splitlines()) if line["type"] == type]

    @property
    def summary(self):
        last = json.loads(self.out.splitlines()[-1])
        assert last["type"] == "summary"
        return last

    @property
    def findings(self):
        return self.lines("finding")

    @property
    def found(self):
        return sorted((f["kind"], f.get("path", "")) for f in self.findings)

    @property
    def changes(self):
        return [
            (change["kind"], change["path"], *([change["from"]] if "from" in change else []))
            for change in self.lines("change")
        ]

    @property
    def kinds(self):
        return {finding["kind"] for finding in self.findings}


def obey_permissions():
    """Root ignores file modes, unless it gives up two capabilities."""
    for capability in (1, 2) if os.geteuid() == 0 else ():
        assert ctypes.CDLL(None).prctl(24, capability, 0, 0, 0) == 0  # PR_CAPBSET_DROP


def _own_hosts(env):
    """A host that is started anew shares the command's libraries, limits and process group."""
    return os.environ | {"FORKED_HOSTS": ""} | (env or {})


def _works_in_a_fork(env):
    """Other variables may be read only as a process starts."""
    late = ("AWS_", "DISK_", "FORKED_HOSTS", "HABEAS_TOKEN", "RIGHT", "SSL_CERT_FILE")
    return all(name.startswith(late) or str(env[name]).endswith("/bad_disk.so") for name in env)


def habeas(command, *arguments, env=None, plain=False, **options):
    """With `options`, or an `env` that needs it, the script and its hosts are started anew."""
    words = [command, *([] if plain else ["--json"]), *map(os.fsdecode, arguments)]
    if options or not _works_in_a_fork(env or {}):
        done = subprocess.run(
            [*COMMAND, *words],
            capture_output=True,
            env=_own_hosts(env),
            timeout=120,
            start_new_session=True,
            **({"stdin": subprocess.DEVNULL} if "input" not in options else {}),
            **options,
        )
        status, out, err = done.returncode, done.stdout, done.stderr
    else:
        status, out, err = run_forked(words, timeout=120, env=env)
    run = Run(status, out.decode(), err.decode())
    assert "Traceback" not in run.err, run.err
    return run


def start(*arguments, env=None):
    """In a process group of its own, so that it can be killed with its children."""
    return subprocess.Popen(
        [*COMMAND, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=_own_hosts(env),
        start_new_session=True,
    )


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def relay(fault, number=0):
    """Options that reach `host:` through support/relay.py."""
    return ["--ssh", shlex.join([sys.executable, str(HERE / "relay.py"), fault, str(number)])]


def on_a_terminal(*arguments, typed=""):
    """Standard input and both outputs are one terminal, and all that it showed is `out`."""
    screen, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    process = subprocess.Popen(
        [*COMMAND, *arguments], env=os.environ | {"TERM": "xterm"}, **streams
    )
    os.close(terminal)
    os.write(screen, typed.encode())
    shown = b""
    with suppress(OSError):
        while data := os.read(screen, 4096):
            shown += data
    os.close(screen)
    return Run(process.wait(), shown.decode(), "")
