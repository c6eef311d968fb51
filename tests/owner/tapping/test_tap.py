"""Other programs than restic, and what `tap` does with the command itself."""

import os
import shlex
import signal
import sys
from pathlib import Path

import pytest
from support import need
from support.files import TREE, flip, make_tree, snapshot
from support.guides import run
from support.run import habeas, on_a_terminal, start, wait_for

import habeas as api

pytestmark = pytest.mark.slow


def sftp(*lines):
    Path("batch").write_text("\n".join([f"cd {os.getcwd()}/srv/repo", *lines, ""]))
    return ["sh", "-c", "sftp -q -b batch -S ssh nas >/dev/null"]


@pytest.fixture
def tapped(nas):
    """A location with the file `a`, which was sealed on its way."""
    make_tree(".", {"a": 100_000, "b": 3000, "srv/repo": None})
    result = api.tap("r", nas, sftp("put a"))
    assert result and (result.sealed.files_tapped, result.sealed.bytes_read) == (1, 0)
    return nas


@pytest.mark.parametrize(
    ("lines", "downloaded"),
    [
        (["put b a"], 0),
        (["rename a c"], 0),
        (["put b", "rename b a"], 0),
        (["put b", "rm a"], 0),
        (["mkdir d", "put b d/b", "rename d e"], 0),
        (["cp a c"], 100_000),
        (["!cat b >> a", "reput a"], 103_000),
    ],
)
def test_whatever_sftp_does_ends_up_sealed(tapped, lines, downloaded):
    result = api.tap("r", command=sftp(*lines))
    assert result and result.sealed.bytes_read == downloaded
    assert api.get("r", "back") and snapshot("back") == snapshot("srv/repo")
    assert habeas("audit", "r").expect(0).findings == []


def test_scp_cuts_a_file_to_its_size_at_the_end(tapped):
    result = api.tap("r", command=["scp", "-q", "-S", "ssh", "b", f"{tapped}/a"])
    assert result and (result.sealed.bytes_tapped, result.sealed.bytes_read) == (3000, 0)


def test_a_rename_does_not_launder_damage(tapped):
    flip("srv/repo/a", 7)
    assert ("damaged", "c") in habeas("tap", "r", "--", *sftp("rename a c")).expect(3).found


def test_nor_does_the_rename_of_a_folder(tapped):
    assert api.tap("r", command=sftp("mkdir d", "mkdir d/in", "put a d/in/a", "put b d/b"))
    assert api.tap("r", command=sftp("rename d e")).sealed.bytes_read == 0
    flip("srv/repo/e/in/a", 7)
    os.remove("srv/repo/e/b")
    habeas("tap", "r", "--", *sftp("rename e f")).expect(3)
    assert habeas("audit", "r").expect(3).found == [("damaged", "f/in/a"), ("missing", "f/b")]


def test_nor_does_an_append(tapped):
    flip("srv/repo/a", 7)
    habeas("tap", "r", "--", *sftp("!cat b >> a", "reput a")).expect(3)
    assert api.status("r").size == 100_000


def test_undo_takes_back_a_replaced_version(tapped):
    assert api.tap("r", command=sftp("put b a"))
    habeas("undo", "r").expect(0)
    assert api.status("r").size == 100_000


def test_our_sentences_stay_out_of_the_commands_output(tapped):
    done = habeas("tap", "r", "--", *sftp("put b"), plain=True).expect(0, "is proven")
    assert done.out == ""


def test_a_file_that_the_host_does_not_have_is_a_loss_even_if_it_was_to_go(tapped):
    api.tap("r", command=sftp("put b"))
    os.remove("srv/repo/a")
    assert ("missing", "a") in habeas("tap", "r", "--", *sftp("-rm a")).expect(3).found
    habeas("audit", "r").expect(3)


def test_rclone_with_crypt(nas, monkeypatch):
    rclone = need("rclone")
    password = run(f"{rclone} obscure secret").out.strip()
    Path("rclone.conf").write_text(
        "[box]\ntype = sftp\nssh = ssh nas\n"
        f"[safe]\ntype = crypt\nremote = box:{os.getcwd()}/srv/repo\npassword = {password}\n"
    )
    sync = [rclone, "-q", "--config=rclone.conf", "sync", "documents", "safe:"]
    make_tree("documents", {"a": 900_000, "d/b": 70, "d/empty": 0, "e/c": 5})
    result = api.tap("r", nas, sync)
    assert result and (result.sealed.files_tapped, result.sealed.bytes_read) == (4, 0)
    make_tree("documents", {"a": 800_000})
    run("rm -r documents/e").expect(0)
    result = api.tap("r", command=sync)
    assert result and (result.sealed.files, result.sealed.bytes_read) == (3, 0)
    assert habeas("audit", "r").expect(0).findings == []
    run(f"{rclone} --config=rclone.conf check --download documents safe:").expect(0)


def test_a_book_gets_the_new_files_and_spends_no_token(nas):
    need("rsync")
    make_tree(".", {"a": 100_000, "b": 3_000_000, "srv/repo": None})
    box = f"sftp://nas{os.getcwd()}/srv/repo"
    assert api.tap("r", box, sftp("put a"))
    api.mint(box, "book", 3, rsync=True, receipt="r", at=nas)
    result = api.tap("r", command=sftp("put b", "rm a"), book="book")
    assert result and result.book_audit and result.sealed.bytes_read == 0
    assert habeas("audit", "book").expect(0).summary["tokens_left"] == 2
    flip("srv/repo/b", 2_000_000)
    habeas("audit", "book").expect(3)


def test_a_host_without_a_prover_that_alters_a_write_is_caught(nas):
    make_tree(".", {"a": 100_000, "srv/repo/data": None})
    box = f"sftp://nas{os.getcwd()}/srv/repo"
    assert api.tap("r", box, sftp("put a"))
    api.mint(box, "book", 3, rsync=True, receipt="r", at=nas)
    Path("cheat").write_text("alter")
    for name, book in (("b", "book"), ("c", None)):
        result = api.tap("r", command=sftp(f"put a data/{name}"), book=book)
        assert result.verdict == "failed"
        assert f"data/{name}".encode() in {finding.path for finding in result.findings}


@pytest.mark.parametrize("words", [["true"], ["sh", "-c", "echo ls | sftp -b - -S ssh nas >&2"]])
def test_a_command_that_never_reaches_the_location_does_not_pass(tapped, words):
    habeas("tap", "r", "--", *words, plain=True).expect(1, "never reached")
    assert not list(Path().glob("r-tap-*"))


def test_the_command_has_our_input_environment_and_status(tapped):
    script = 'read line; echo "$line $WORD"; exit 7'
    done = habeas("tap", "r", "--", "sh", "-c", script, input=b"one\n", env={"WORD": "two"})
    assert done.status == 7 and done.out.startswith("one two\n")
    shown = on_a_terminal("tap", "r", "--", "sh", "-c", "test -t 0 && test -t 1 && echo yes it is")
    assert "yes it is" in shown.out


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGHUP])
def test_a_signal_reaches_the_command_and_what_it_wrote_is_sealed(tapped, number):
    script = f"trap 'exit 9' {number}; {sftp('put b')[2]}; touch ready; while :; do sleep .05; done"
    process = start("tap", "r", "--", "sh", "-c", script)
    wait_for(lambda: os.path.exists("ready"))
    process.send_signal(number)
    assert process.wait(60) == 9 and api.status("r").files == 2


def test_other_uses_of_ssh_pass_untouched(tapped):
    script = f"ssh nas cat {os.getcwd()}/a > copy; ssh nas exit 3; echo $? > status"
    api.tap("r", command=["sh", "-c", script])
    assert Path("copy").read_bytes() == Path("a").read_bytes()
    assert Path("status").read_text() == "3\n"


def test_a_damaged_receipt_does_not_stop_the_backup(tapped):
    os.truncate("r", 5000)
    assert habeas("tap", "r", "--", *sftp("put b")).status not in (0, 3)
    assert Path("srv/repo/b").read_bytes() == Path("b").read_bytes()


def test_bytes_that_are_no_sftp_pass_and_are_not_taken_for_success(tapped):
    script = Path("bin/ssh").read_text().replace("exec", '[ "$2" = -s ] && exec cat\nexec', 1)
    Path("bin/ssh").write_text(script)
    result = api.tap("r", command=["sh", "-c", "ssh nas -s sftp < a > copy"])
    assert not result and "could not be followed" in str(result.error)
    assert Path("copy").read_bytes() == Path("a").read_bytes()


def test_a_killed_habeas_loses_nothing_of_what_the_command_did(tapped):
    script = f"kill -9 $PPID; {sftp('put b', 'rm a')[2]}"
    start("tap", "r", "--", "sh", "-c", script).communicate(timeout=60)
    assert habeas("audit", "r").expect(4, "tapped command").found == [("unproven", "a")]
    habeas("repair", "r", "--from", ".").expect(1, "habeas seal r")
    assert api.seal(None, "r").bytes_read == 0
    assert habeas("audit", "r").expect(0).findings == []


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("r --", "COMMAND"),
        ("new -- touch ran", "LOCATION"),
        ("new srv/repo -- touch ran", "not reached by ssh"),
        ("r nas:/elsewhere -- touch ran", "use a new receipt"),
        ("a -- touch ran", "no receipt"),
        ("r --book new -- touch ran", "book"),
        ("r -- ./nothing", "cannot run"),
    ],
)
def test_wrong_arguments_run_nothing(tapped, line, says):
    assert habeas("tap", *shlex.split(line), plain=True).expect(2, says) and not os.path.exists(
        "ran"
    )


def test_a_seal_leaves_out_what_borg_has_not_committed(nas, monkeypatch):
    need("borg")
    monkeypatch.setenv("BORG_PASSPHRASE", "a test")
    make_tree("documents", TREE)
    run("borg init -e none srv/repo && borg create srv/repo::one documents").expect(0)
    feed = f"{sys.executable} -c 'import os; os.write(1, os.urandom(30_000_000))'"
    script = (
        f"({feed}; touch fed; while [ ! -e go ]; do sleep .05; done) | borg create srv/repo::two -"
    )
    os.system(f"sh -c {shlex.quote(script + '; touch done')} &")
    try:
        wait_for(lambda: os.path.exists("fed"))
        growing = max(Path("srv/repo/data").glob("*/*"), key=os.path.getsize)
        wait_for(lambda: growing.stat().st_size > 1_000_000)
        assert api.seal(nas, "r", repository="borg").bytes_sealed < 1_000_000
        habeas("audit", "r").expect(0)
    finally:
        Path("go").touch()
        wait_for(lambda: os.path.exists("done"))
    assert api.seal(None, "r").bytes_sealed > 30_000_000
    assert habeas("audit", "r").expect(0).findings == []
