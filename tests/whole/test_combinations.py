"""Every cell of the tables in docs/combinations.md: it works, or one line says what does."""

import os
import re
import shutil
from pathlib import Path

import pytest
from support import CHECKOUT, need
from support.files import flip, make_tree, snapshot
from support.rsync_hosts import running_daemon
from support.run import Run, habeas

import habeas as api
from habeas.cli.app import COMMANDS

pytestmark = pytest.mark.slow

TREE = {"a": 700, "d/b": 70}


def table(title):
    """For each row's first cell, whether it works in each column."""
    section = (CHECKOUT / "docs/combinations.md").read_text().partition(f"## {title}\n")[2]
    lines = re.search(r"(?m)(^\|.*\n)+", section)[0].splitlines()
    head, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    works = {"yes": True, "no": False}
    return {row[0]: dict(zip(head[1:], map(works.get, row[1:]), strict=True)) for row in rows}


def run(line, **names):
    words = [names.get(word, word) for word in line.split()]
    if words[0] != "patch":
        return habeas(*words, plain=True)
    try:
        api.patch(words[1], "a", 1, b"new")
    except api.HabeasError as error:
        return Run(1, "", f"habeas: {error}\n")
    return Run(0, "", "")


ON_FILES = {
    command: row
    for commands, row in table("Commands and files").items()
    for command in re.findall("`(.*?)`", commands)
}
# What to run, if that is more than the command and the file.
LINES = {
    "seal": "seal data FILE",
    "get": "get FILE back",
    "extract": "extract FILE back",
    "forget": "forget FILE a",
    "archive": "archive FILE a",
    "escrow": "escrow FILE --key-file=key",
    "protect": "protect FILE new",
    "publish": "publish FILE new",
    "mint": "mint data FILE --count=1",
    "mint --receipt": "mint data new --count=1 --receipt FILE",
    "delegate": "delegate FILE new --count=1",
}
FILES = ("Receipt", "Receipt of a spread", "Book", "Public receipt", "Recovery file", "Undo file")


def make_file(kind):
    make_tree("data", TREE)
    api.put("data", "own", "copy")
    match kind:
        case "Receipt":
            api.put("data", "file", "copy")
        case "Receipt of a spread":
            api.put("data", "file", ["h0", "h1", "h2"], parity=1)
        case "Book":
            api.mint("data", "file", 9, at="copy", per_file=True)
        case "Public receipt":
            api.publish("own", "file")
        case "Recovery file":
            api.protect("own", "file")
        case "Undo file":
            os.rename(api.forget("own", "a").undo.path, "file")


def test_the_table_has_every_command_that_takes_a_file():
    without = {"tap", "fill", "salvage", "serve", "prover", "experiment"}
    assert set(ON_FILES) == set(COMMANDS) - without | {"patch", "mint --receipt"}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("command", ON_FILES)
def test_a_command_with_a_file(command, kind):
    make_file(kind)
    line = LINES.get(command, f"{command} FILE")
    if ON_FILES[command].get(kind):
        if command == "undo":
            api.forget("file", "a")
        where = {"audit": " copy", "get": " --from copy"} if kind == "Public receipt" else {}
        run(line + where.get(command, ""), FILE="file").expect(0)
        assert command not in ("get", "extract") or snapshot("back") == snapshot("data")
        return
    before = snapshot(".")
    refusal = run(line, FILE="file")
    assert refusal.status in (1, 2) and not refusal.out and refusal.err.count("\n") == 1
    assert snapshot(".") == before
    advice = refusal.err.partition("; ")[2]
    if listed := re.search("goes with (.*)", advice):
        works = {name for name, row in ON_FILES.items() if row[kind]}
        assert set(re.split(", | and ", listed[1])) == works
    else:
        assert re.search(r"`habeas (put|seal|mint --receipt|protect|undo)`", advice), advice


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(
    ("line", "takes"),
    [
        ("audit own FILE", None),
        ("protect own FILE", "Recovery file"),
        ("repair own --recovery FILE", "Recovery file"),
        ("get own back --recovery FILE", "Recovery file"),
        ("publish own FILE", "Public receipt"),
        ("undo own FILE", "Undo file"),
    ],
)
def test_a_file_in_second_place(line, takes, kind):
    make_file(kind)
    before = snapshot(".")
    done = run(line, FILE="file")
    if kind == takes:
        done.expect(0)
        return
    assert done.status in (1, 2) and not done.out and done.err.count("\n") == 1
    assert re.search(f"file is an? {kind.partition(' of')[0].lower()}, and", done.err), done.err
    assert snapshot(".") == before


@pytest.mark.parametrize("command", ["protect", "publish", "undo"])
def test_a_receipt_that_is_named_twice_does_not_wait_for_itself(command):
    make_file("Receipt")
    habeas(command, "file", "file").expect(1, "order of the arguments")


# By the rows of the table. HOST has a copy, PIECE the first piece of a spread, and NEW nothing.
TASKS = {
    "audit with a receipt, a spread's receipt, a public receipt, a book": [
        "audit receipt HOST --download",
        "audit spread PIECE second --download",
        "audit public HOST --download",
        "audit book HOST --download",
    ],
    "audit with a book for OpenSSL": ["audit openssl.book HOST --download"],
    "audit with a book for rsync": ["audit rsync.book HOST"],
    "put a copy, a spread": ["put data new NEW", "put data new NEW other"],
    "repair a copy, a spread": ["repair receipt --at HOST", "repair spread --replace MOVED"],
    "patch a copy": ["patch receipt"],
    "leave an escrow": ["escrow receipt --key-file=key --at HOST"],
    "fetch an escrow": ["escrow new --key-file=key --from HOST"],
    "archive files": ["archive receipt a"],
    "get with a receipt, a spread's receipt, a public receipt": [
        "get receipt back --from HOST",
        "get spread back --from PIECE --from second",
        "get public back --from HOST",
    ],
    "read it for seal, diff, protect, publish, salvage, mint": [
        "seal HOST new",
        "diff receipt HOST",
        "protect receipt new --from HOST",
        "publish receipt new --from HOST",
        "salvage back --from PIECE --from second",
        "mint HOST new --count=1 --receipt receipt",
    ],
    "read it for mint --rsync": ["mint HOST new --count=1 --receipt receipt --rsync"],
    "extract with a receipt, a spread's receipt, a book": [
        "extract receipt back --from HOST",
        "extract spread back --from PIECE --from second",
        "extract book back --from HOST",
    ],
    "fill it": ["fill NEW new --size=1K"],
}
ON_HOSTS = table("Commands and hosts")
COLUMNS = {
    "Disk or shell": ("disk", "installed", "bare_shell"),
    "Read-only key": ("forced",),
    "HTTPS": ("over_https",),
    "Store": ("s3", "sftp", "ftp", "smb", "wsgidav"),
    "Only rsync": ("rrsync", "daemon"),
    "Only OpenSSL": ("openssl_only",),
}
ADVICE = {
    "Read-only key": "--allow-write|a receipt from `habeas seal`",
    "HTTPS": "audit it with a receipt",
    "Store": "`habeas get`|a path or host:path|a receipt",
    "Only rsync": "`habeas mint --rsync`",
    "Only OpenSSL": "`habeas mint --openssl`|Which host do you have",
}


@pytest.fixture
def disk():
    return "box", Path("box")


@pytest.fixture
def installed():
    return "host:box", Path("box")


@pytest.fixture
def over_https(https, monkeypatch):
    monkeypatch.setenv("HABEAS_TOKEN_HOST", https.split("/")[2])
    return f"{https}/box", Path("box")


def ssh_with_path(monkeypatch, path):
    Path("ssh").write_text(f'#!/bin/sh\nfor last; do :; done\nPATH={path} exec sh -c "$last"\n')
    os.chmod("ssh", 0o700)
    monkeypatch.setenv("HABEAS_SSH", os.path.abspath("ssh"))
    return "host:box", Path("box")


@pytest.fixture
def bare_shell(monkeypatch):
    return ssh_with_path(monkeypatch, "/usr/local/bin:/usr/bin:/bin")


@pytest.fixture
def openssl_only(monkeypatch, tmp_path):
    """Of a platform for which there is no prover."""
    make_tree("bin", {name: need(name) for name in ("sh", "id", "openssl", "sleep")})
    Path("bin/uname").write_text("#!/bin/sh\necho SunOS sun4v\n")
    os.chmod("bin/uname", 0o700)
    return ssh_with_path(monkeypatch, tmp_path / "bin")


@pytest.fixture
def forced(sshd, static_prover, monkeypatch, tmp_path):
    command = f"{static_prover} serve --stdio --root {tmp_path}"
    monkeypatch.setenv("HABEAS_SSH", sshd.client(f'restrict,command="{command}"'))
    return "nas:box", Path("box")


@pytest.fixture
def rrsync(sshd, monkeypatch, tmp_path):
    command = f"{need('rrsync')} {tmp_path}"
    monkeypatch.setenv("HABEAS_SSH", sshd.client(f'restrict,command="{command}"'))
    return "nas:box", Path("box")


@pytest.fixture
def daemon(tmp_path):
    with running_daemon(tmp_path, f"[m]\npath = {tmp_path}\nread only = no\n") as port:
        yield f"rsync://127.0.0.1:{port}/m/box", Path("box")


def prepare(line, url, folder):
    """Nothing here asks the host, which may not be able to take it."""
    make_tree("data", TREE)
    make_tree(folder / "copy", TREE)
    api.seal("data", "receipt", at=f"{url}/copy" if line.startswith(("patch", "archive")) else ())
    words = line.split()
    if "spread" in words or "salvage" in words:
        api.put("data", "spread", ["first", "second"])
        shutil.copytree("first", folder / "piece")
        shutil.rmtree("first")
    if words[:2] == ["escrow", "new"]:
        api.escrow("receipt", "key", at=folder / "copy")
    if "public" in words:
        api.publish("receipt", "public")
    for book, kind in {
        "book": "per_file",
        "openssl.book": "openssl",
        "rsync.book": "rsync",
    }.items():
        if book in words:
            api.mint("data", book, 9, **{kind: True})
    if words[:2] == ["repair", "spread"]:
        os.remove(folder / "piece/a")
    elif words[0] == "repair":
        flip(folder / "copy/a", 1)


def test_each_row_of_the_table_of_hosts_is_tried():
    assert list(ON_HOSTS) == list(TASKS) and all(
        list(row) == [*COLUMNS] for row in ON_HOSTS.values()
    )


@pytest.mark.parametrize(
    ("column", "host"), [(column, host) for column, hosts in COLUMNS.items() for host in hosts]
)
@pytest.mark.parametrize(
    ("task", "line"),
    [pytest.param(task, line, id=line) for task, lines in TASKS.items() for line in lines],
)
def test_a_command_at_a_host(task, line, column, host, request):
    need("rsync")
    place = request.getfixturevalue(host)
    url, folder = (place.url, place.folder) if column == "Store" else place
    prepare(line, url, folder)
    before = snapshot(folder)
    names = {"HOST": f"{url}/copy", "PIECE": f"{url}/piece", "NEW": f"{url}/new"}
    done = run(line, **names, MOVED=f"first={url}/piece")
    if not ON_HOSTS[task][column]:
        said = (done.out + done.err).splitlines()
        assert done.status and any(re.search(ADVICE[column], one) for one in said), said
        assert snapshot(folder) == before
        return
    done.expect(0)
    command = line.split()[0]
    if command in ("get", "extract", "salvage"):
        assert snapshot("back") == snapshot("data")
    writes = command in ("put", "repair", "patch", "fill") or task == "leave an escrow"
    assert (snapshot(folder) != before) == writes
    if line == "repair receipt --at HOST":
        habeas("undo", "receipt").expect(0)
        assert snapshot(folder) == before
