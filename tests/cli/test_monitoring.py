import os
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest
from support import need
from support.files import TREE, TREE_BYTES, flip, make_tree
from support.run import habeas

from habeas.receipts.receipt import Receipt

EVIL = "<img src=x onerror=alert(1)>\"'&amp;"


def test_status_shows_coverage_findings_and_silence(sealed):
    (at,) = habeas("status", "r").expect(0).lines("location")
    assert (at["bytes_never_proven"], at["oldest_proof"]) == (TREE_BYTES, None)
    flip("copy/z.bin", 5000)
    os.remove("copy/a.bin")
    habeas("audit", "r").expect(3)
    for _ in range(2):
        habeas("audit", "r", "--ssh", "false").expect(4)
    habeas("audit", "r", "typo").expect(3)
    run = habeas("status", "r").expect(0)
    (at,) = run.lines("location")
    assert at["bytes_proven"] == TREE_BYTES - 44_096
    assert at["oldest_proof"] < at["unreachable_since"] < at["last_audit"]
    assert run.found == [("damaged", "z.bin"), ("missing", "a.bin")]
    assert run.findings[1]["ranges"] == [[4096, 8192]]
    habeas("status", "r", plain=True).expect(0, "Unreachable since")
    habeas("forget", "r", "a.bin", "z.bin").expect(0)
    habeas("audit", "r").expect(0)
    habeas("status", "r", plain=True).expect(0, "all proven")


def test_status_of_a_spread_and_of_a_book():
    make_tree("data", TREE)
    habeas("put", "data", "r", "h0", "h1", "h2", "--parity", "1").expect(0)
    assert [at["bytes_proven"] for at in habeas("status", "r").lines("location")] == [
        TREE_BYTES
    ] * 3
    habeas("mint", "data", "b", "--count", "9", "--spread", "r").expect(0)
    habeas("audit", "b").expect(0)
    run = habeas("status", "b", "--html", "page.html").expect(0)
    assert (run.summary["tokens_left"], run.lines("location")[2]["last_verdict"]) == (8, "proven")


def test_the_page_keeps_names_as_text_and_holds_no_secret():
    make_tree("data", {EVIL: 5000, "fine": 1})
    habeas("seal", "data", "r", "--at", EVIL).expect(0)
    make_tree(EVIL, {"fine": 1})
    habeas("audit", "r").expect(3)
    for _ in range(2):
        habeas("status", "r", "--html", "page.html").expect(0)
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.update([tag, *dict(attributes)])
    parser.handle_data = texts.append
    parser.feed(page := Path("page.html").read_text())
    assert not tags & {"img", "script", "link", "src", "href", "onerror"}
    assert EVIL in texts and "Action needed" in texts and "url(" not in page
    with Receipt("r") as receipt:
        secrets = [receipt.head.secret, *(entry.tags for entry in receipt.pages.entries())]
    assert not any(secret.hex() in page.lower() or secret in page.encode() for secret in secrets)


@pytest.mark.parametrize("command", [["status", "r", "--html"], ["audit", "r", "--prometheus"]])
@pytest.mark.parametrize("victim", ["r", "data/a.bin"])
def test_a_report_replaces_only_a_report(sealed, command, victim):
    before = Path(victim).read_bytes()
    habeas(*command, victim).expect(2)
    assert Path(victim).read_bytes() == before


def test_quiet_is_silent_on_success_and_complete_on_failure(sealed):
    make_tree("copy", {"extra": 1})
    for command in (["seal", "data", "r"], ["audit", "r"]):
        run = habeas(*command, "--quiet", plain=True).expect(0)
        assert run.out == run.err == ""
    flip("copy/a.bin", 0)
    assert habeas("audit", "r", "-q", plain=True) == habeas("audit", "r", plain=True).expect(3)
    habeas("audit", "none", "--quiet", plain=True).expect(1, "No such file")


def test_the_textfile_keeps_the_last_success_through_failures(sealed):
    def metrics(status):
        habeas("audit", "r", "--prometheus", "habeas.prom").expect(status)
        lines = [line for line in Path("habeas.prom").read_text().splitlines() if line[0] != "#"]
        values = dict(
            re.fullmatch(r'habeas_(\w+)\{receipt=".+"\} (\d+)', line).groups() for line in lines
        )
        assert values["exit_status"] == str(status)
        return values["last_success_timestamp_seconds"]

    flip("copy/a.bin", 0)
    assert metrics(3) == "0"
    flip("copy/a.bin", 0)
    success = metrics(0)
    assert int(success) > 10**9
    Path("habeas.prom").write_text(Path("habeas.prom").read_text().replace(success, "1234"))
    flip("copy/a.bin", 0)
    assert metrics(3) == "1234"
    os.truncate("r", 100)
    assert metrics(1) == "1234"
    assert sorted(os.listdir()) == ["copy", "data", "habeas.prom", "r"]


def test_ssh_is_told_not_to_prompt_without_a_terminal(sealed):
    habeas("audit", "r", "--ssh", "sh -c 'echo \"$*\" >&2' ssh").expect(4, "BatchMode=yes")


COMPLETE = {
    "bash": 'eval "$(_HABEAS_COMPLETE=bash_source habeas)"; COMP_WORDS=(habeas audit --max-d); '
    'COMP_CWORD=2; _habeas_completion habeas; echo "${COMPREPLY[@]}"',
    "fish": "_HABEAS_COMPLETE=fish_source habeas | source; complete -C 'habeas audit --max-d'",
    "zsh": 'compdef() { :; }; _describe() { print -r -- "${(@P)3}"; }; '
    "words=(habeas audit --max-d); CURRENT=3; "
    'eval "$(_HABEAS_COMPLETE=zsh_source habeas)"; _habeas_completion',
}


@pytest.mark.parametrize("shell", COMPLETE)
def test_completion(shell, tmp_path):
    env = os.environ | {"HOME": str(tmp_path)}
    done = subprocess.run(
        [need(shell), "-c", COMPLETE[shell]], capture_output=True, text=True, env=env
    )
    assert done.stdout.startswith("--max-duration"), done.stderr
