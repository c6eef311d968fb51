import os
import pty
import signal
import subprocess
from contextlib import suppress

import pytest
from support.hosts import host
from support.run import COMMAND, habeas, start, wait_for

from habeas.cli.app import COMMANDS
from habeas.errors import UsageError
from habeas.text import parse_size, parse_time, show


@pytest.mark.parametrize("command", COMMANDS)
def test_help(command):
    habeas(command, "--help", plain=True).expect(0, "--json")


@pytest.mark.parametrize(
    ("arguments", "status", "says"),
    [
        (["seal", "data"], 2, "RECEIPT"),
        (["seal", "nowhere", "new"], 1, "No such file"),
        (["seal", "data", "no/folder/new"], 1, "folder that exists"),
        (["seal", "data", "copy"], 1, "not a Habeas receipt"),
        (["seal", "data", "new", "--block-size", "big"], 2, "64K"),
        (["seal", "data", "new", "--block-size", "1000"], 2, "multiple of 16"),
        (["seal", "data", "new", "--jobs", "0"], 2, "--jobs"),
        (["seal", "data", "new", "--at", "gopher://x/y"], 2, "gopher"),
        (["audit", "nowhere"], 1, "No such file"),
        (["audit", "copy", "r"], 1, "order of the arguments"),
        (["audit", "r", "--timeout", "0"], 2, "timeout"),
        (["audit", "r", "--ssh", "'"], 2, "quotes"),
        (["audit", "r", "--\x1b[2J"], 2, "No such option"),
        (["forget", "r"], 2, "PATTERN"),
        (["forget", "r", "--at", "elsewhere"], 2, "host:copy"),
        (["sael"], 2, "No such command"),
    ],
)
def test_bad_input_gets_one_line(sealed, arguments, status, says):
    run = habeas(*arguments).expect(status, says)
    assert run.err.endswith("\n") and run.err[:-1].isprintable()
    assert "error" in run.summary
    assert not os.path.exists("new")


@pytest.mark.parametrize("locations", [["host:copy"], ["host:copy", "other:copy"]])
def test_an_interrupt(sealed, locations):
    ready = "touch started; " + host("only_heartbeats")[1]
    process = start("audit", "r", *locations, "--remote-command", ready)
    wait_for(lambda: os.path.exists("started"))
    process.send_signal(signal.SIGINT)
    assert process.wait(30) == 130
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    assert b"Traceback" not in process.communicate()[1]


def test_output_that_cannot_be_written_is_no_pass(sealed):
    source, sink = os.pipe()
    os.close(source)
    done = subprocess.run([*COMMAND, "audit", "r"], stdout=sink, stderr=subprocess.PIPE)
    assert done.returncode == 1 and b"Traceback" not in done.stderr


def test_bars_show_on_a_terminal_only(sealed, bad_disk):
    slow = bad_disk("slow", "copy/z.bin", 30)
    assert habeas("audit", "r", plain=True, env=slow).expect(0).err == ""
    screen, terminal = pty.openpty()
    env = os.environ | slow | {"TERM": "xterm"}
    process = subprocess.Popen([*COMMAND, "audit", "r"], stderr=terminal, env=env)
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while data := os.read(screen, 4096):
            shown += data
    assert process.wait() == 0
    assert b"host:copy" in shown and b"KiB" in shown


def test_sizes_and_times_as_people_type_them():
    sizes = {"4096": 4096, "64K": 65536, "64 kB": 64000, "1.5GiB": 3 << 29, "2t": 2 << 40}
    assert {text: parse_size(text) for text in sizes} == sizes
    times = {"90": 90, "90s": 90, "2h": 7200, "1h 30m": 5400, "30 days": 2_592_000}
    assert {text: parse_time(text) for text in times} == times
    for bad in ("", "-1", "1,5", "1e3", "nan", "5 parsecs", "1 2", "9" * 5000):
        for parse in (parse_size, parse_time):
            with pytest.raises(UsageError):
                parse(bad)


def test_shown_names_are_printable_and_distinct():
    names = [b"a\nb", b"a\\nb", b"\xff", b"\xc3\xbf", b"\x9b", b"\xc2\x9b", "\u202e".encode()]
    shown = {show(name) for name in names}
    assert len(shown) == len(names) and all(text.isprintable() for text in shown)
