"""Host processes, forked from one that has done the imports. `local-ssh` hands its command over.

Starting Python would take longer than all else that most hosts in the tests do.
"""

import os
import runpy
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import traceback
from contextlib import contextmanager

from support import HERE, need
from support.forked import import_all


@contextmanager
def forking_hosts():
    """Gives the value of FORKED_HOSTS for `local-ssh`."""
    # Not in pytest's folder: a socket's path must be short.
    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        subprocess.run([need("cc"), "-o", f"{folder}/handover", HERE / "handover.c"], check=True)
        listener.bind(f"{folder}/socket")
        listener.listen(128)
        command = [sys.executable, "-m", "support.forked_hosts"]
        server = subprocess.Popen(command, stdin=listener, cwd=HERE.parent)
        try:
            yield folder
        finally:
            server.kill()
            server.wait()


def _run(connection):
    from habeas.cli import main

    data, (*streams, folder), _, _ = socket.recv_fds(connection, 2**16, 4)
    while more := connection.recv(2**16):
        data += more
    command, *variables = data.split(b"\0")[:-1]
    os.environb.clear()
    os.environb.update(variable.split(b"=", 1) for variable in variables)
    os.fchdir(folder)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    sys.argv = shlex.split(os.fsdecode(command))
    if sys.argv[0] == "habeas":
        main()
    else:
        del sys.argv[0]  # Python
        runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    import_all()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    listener = socket.socket(fileno=os.dup(0))
    while True:
        connection, _ = listener.accept()
        if not os.fork():
            try:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                _run(connection)
            except Exception:
                traceback.print_exc()
            finally:
                os._exit(0)
        connection.close()
