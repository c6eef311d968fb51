"""Commands and hosts in processes of their own, forked from a server that has done the imports.

Starting Python takes longer than most of them run. A request brings a command line, an
environment, the standard streams and a folder. The answer is the process's id, and later its exit
status. `run_forked` asks from Python, and handover.c from a shell.
"""

import atexit
import os
import runpy
import select
import shlex
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import traceback
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import habeas
from habeas.cli import main

_HERE = Path(__file__).parent
_SOURCE = Path(habeas.__file__).parent
_NUMBER = struct.Struct("i")


@cache
def fork_server(preload):
    """Its folder, which is the value of FORKED_HOSTS for `local-ssh`. It ends when we do."""
    folder = tempfile.mkdtemp()  # not pytest's: a socket's path must be short
    atexit.register(shutil.rmtree, folder)
    subprocess.run(["cc", "-o", f"{folder}/handover", _HERE / "handover.c"], check=True)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen(128)
        server = subprocess.Popen(
            [sys.executable, "-P", __file__, str(listener.fileno())],
            stdin=subprocess.PIPE,
            pass_fds=[listener.fileno()],
            env=os.environ | ({"LD_PRELOAD": preload} if preload else {}),
        )
    atexit.register(server.communicate)
    return folder


def handed_over(*arguments):
    """A command line that does what `habeas` with these arguments does."""
    folder = fork_server("")
    return [f"{folder}/handover", f"{folder}/socket", shlex.join(["habeas", *map(str, arguments)])]


def run_forked(arguments, timeout, env=None):
    """Returns the exit status, standard output and standard error."""
    folder = fork_server((env or {}).get("LD_PRELOAD", ""))
    variables = os.environ | env | {"FORKED_HOSTS": folder} if env else os.environ
    words = [shlex.join(["habeas", *arguments]), *(f"{k}={v}" for k, v in variables.items())]
    with ExitStack() as stack:
        out, err = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))
        nothing, here = (os.open(path, os.O_RDONLY) for path in (os.devnull, "."))
        for fd in (nothing, here):
            stack.callback(os.close, fd)
        server = stack.enter_context(socket.socket(socket.AF_UNIX))
        server.settimeout(timeout)
        server.connect(f"{folder}/socket")
        request = b"".join(os.fsencode(word) + b"\0" for word in words)
        socket.send_fds(server, [request[:1]], [nothing, out.fileno(), err.fileno(), here])
        server.sendall(request[1:])
        server.shutdown(socket.SHUT_WR)
        (pid,) = _NUMBER.unpack(server.recv(_NUMBER.size))
        try:
            (status,) = _NUMBER.unpack(server.recv(_NUMBER.size))
        except BaseException:
            os.killpg(pid, signal.SIGKILL)
            raise
        for file in (out, err):
            file.seek(0)
        return status, out.read(), err.read()


def import_all():
    """All of ours but those that load a large extra, and the libraries that they load late."""
    large = {"theory", "experiment", "extracting", "extract", "cluster", "web", "generic", "s3"}
    paths = (p.relative_to(_SOURCE.parent).with_suffix("") for p in _SOURCE.rglob("[a-z]*.py"))
    ours = sorted(".".join(path.parts) for path in paths if not large & set(path.parts))
    for name in (*ours, "botocore.session", "difflib", "json", "pathspec", "pickle"):
        import_module(name)


def _become(connection):
    os.setsid()
    data, (*streams, folder), _, _ = socket.recv_fds(connection, 2**16, 4)
    while more := connection.recv(2**16):
        data += more
    connection.close()
    command, *variables = data.split(b"\0")[:-1]
    os.environb.clear()
    os.environb.update(variable.split(b"=", 1) for variable in variables)
    os.fchdir(folder)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    for fd in (*streams, folder):
        os.close(fd)
    sys.argv = shlex.split(os.fsdecode(command))
    if sys.argv[0] == "habeas":
        main()
    else:
        del sys.argv[0]  # Python
        runpy.run_path(sys.argv[0], run_name="__main__")


def _serve(listener):
    waiting = {}

    def tell(connection, number):
        with suppress(OSError):  # whoever asked may have been killed
            connection.send(_NUMBER.pack(number))

    def reap():
        while waiting and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            with waiting.pop(ended[0]) as connection:
                tell(connection, os.waitstatus_to_exitcode(ended[1]))

    # A signal that only wakes the loop cannot come between a fork and its entry in `waiting`.
    woken, wake = socket.socketpair()
    wake.setblocking(False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    signal.set_wakeup_fd(wake.fileno())
    while 0 not in (ready := select.select([0, listener, woken], [], [])[0]):
        if woken in ready:
            woken.recv(4096)
            reap()
        if listener not in ready:
            continue
        connection, _ = listener.accept()
        if pid := os.fork():
            waiting[pid] = connection
            tell(connection, pid)
            continue
        try:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            for other in (listener, woken, wake, *waiting.values()):
                other.close()
            _become(connection)
            os._exit(0)
        except Exception:
            traceback.print_exc()
        finally:
            os._exit(1)


if __name__ == "__main__":
    import_all()
    _serve(socket.socket(fileno=int(sys.argv[1])))
