"""habeas explain"""

from dataclasses import asdict
from math import ceil, floor, log2, log10
from textwrap import fill

import click

from habeas import Explanation, explain
from habeas.cli import options
from habeas.cli.output import Output
from habeas.text import count, show, show_size

_NOT_SHOWN = (
    "A pass does not show where the data lies, that it is still there after the audit, that two "
    "hosts keep separate copies, or that a backup restores."
)
_CARE = {
    "receipt": "Keep this file secret, as a host that has it can fake a pass. Back it up, as you "
    "cannot audit without it.",
    "book": "Keep this file secret, and never go back to an old copy of it. A host that sees a "
    "token early, or twice, can fake a pass.",
    "public receipt": "This file has no secret, but you must trust its publisher, who could make "
    "up any list and could help a host to fake a pass. Get the fingerprint from them, and give it "
    "to `audit --expect`.",
}


@click.command("explain", short_help="Say what a pass proves for this data, in words and numbers.")
@click.argument("path", metavar="RECEIPT|BOOK|PUBLIC", type=options.PATH)
@options.wait
@options.common
def command(output: Output, path: str) -> None:
    """Say what a passed audit proves for the data of this file. No host is asked.

    Plain words come first, and then the details and the terms of the paper.
    """
    facts = explain(path)
    output.say(f"{show(path)} is {_what(facts)}")
    if facts.fingerprint:
        output.row(f"Fingerprint: {facts.fingerprint}")
    for paragraph in (_meaning(facts), _NOT_SHOWN, _CARE[facts.kind]):
        _paragraph(output, paragraph)
    output.say("\nIn detail")
    for paragraph in _details(facts):
        _paragraph(output, paragraph)
    if facts.theorem:
        output.say("\nIn the terms of the paper")
        _paragraph(output, _storage(facts))
        output.row(_table(facts))
    output.emit("summary", **asdict(facts))


def _paragraph(output: Output, text: str) -> None:
    output.say("\n" + fill(text, 80, break_on_hyphens=False))


def _is_for_rsync(facts: Explanation) -> bool:
    return facts.kind == "book" and not facts.theorem


def _what(facts: Explanation) -> str:
    text = f"a {facts.kind} for {count(facts.files, 'file')}, {show_size(facts.data_bits // 8)}"
    if facts.hosts > 1:
        text += f", spread over {facts.hosts} hosts"
    if facts.tokens_left is None:
        return f"{text}. It allows any number of audits."
    return f"{text}. It allows {count(facts.tokens_left, 'more audit')}."


def _meaning(facts: Explanation) -> str:
    who, what = ("the host", "it") if facts.hosts == 1 else ("the hosts", "they")
    text = f"When an audit passes, {who} had every byte of these files as {what} answered. "
    if _is_for_rsync(facts):
        return text + (
            "A host that lies, and has lost one block of 128 KiB, passes an audit with a chance of "
            f"at most {_odds(facts.false_pass)}, unless it spends more room on cheating than the "
            "block took. That is far weaker than a receipt, so use one where the host has a shell."
        )
    return text + (
        f"A copy with even one wrong bit passes with a chance of at most {_odds(facts.false_pass)}."
    )


def _details(facts: Explanation) -> list[str]:
    bound = f"The chance of a false pass is at most {_power(facts.false_pass)}"
    assuming = f"This assumes that {facts.assumption}"
    traffic = show_size(facts.traffic_bits // 8)
    if facts.fingerprint:
        return [
            f"{bound}, even for a host that has this file. {assuming}, which a large quantum "
            "computer would break. A receipt of your own assumes nothing.",
            "`get` and an audit by download compare 16 bytes of each block's SHA-256 instead. "
            "Whoever wrote a file before it was published could have made two blocks that share "
            "those, in about 2^64 steps, and a mirror could then hand out the other one.",
            f"An audit moves about {traffic}.",
        ]
    if _is_for_rsync(facts):
        return [
            f"{bound}, because rsync sends only a few bytes of each block's MD5, and its seed has "
            f"32 bits. {assuming}.",
            "Every audit is a new chance to catch that host. An honest host with a damaged block "
            "must also hit that block's weak sum of 32 bits, so rot is missed far more rarely.",
            f"An audit moves {traffic} of sums, and the names of the files.",
        ]
    guesses = "An audit allows it one guess."
    if facts.kind == "receipt":
        guesses = "An audit takes up to three wrong answers for bad memory, and reports them."
    return [
        f"{bound}. {assuming}." if facts.assumption else f"{bound}, whatever the host can compute.",
        "That figure is not for a host that knows which bits it has lost and guesses them: with b "
        f"bits lost, each guess is right once in 2^b. {guesses}",
    ]


def _storage(facts: Explanation) -> str:
    hosts = "A host that passes" if facts.hosts == 1 else "Any group of hosts that passes"
    each = ", applied to each span" if facts.kind == "receipt" else ""
    return (
        f"{hosts} more than {_power(facts.pass_rate)} of all challenges must keep at least "
        f"C(x) - {ceil(facts.slack_bits):,} - c bits (Theorem {facts.theorem}{each}). "
        "C(x) is the length of the shortest program that prints its data. It cannot be computed: "
        f"it is at most about the {facts.data_bits:,} bits of the data, and far less for data "
        "that compresses. The constant c includes the host's own program."
    )


# Both round so that they claim less than is true.
def _odds(chance: float) -> str:
    if not chance:
        return "0"
    return f"1 in {int(1 / chance):,}" if chance > 1e-9 else f"1 in 10^{floor(-log10(chance))}"


def _power(chance: float) -> str:
    return f"2^{ceil(log2(chance))}" if chance else "0"


def _table(facts: Explanation) -> str:
    unit = "a token" if facts.kind == "book" else "in all"
    rows = [
        ("In bits", "the paper, an audit", "here"),
        (f"Owner keeps, {unit}", f"{ceil(facts.storage_bits_paper):,}", f"{facts.storage_bits:,}"),
        (
            "Points and answers, an audit",
            f"{ceil(facts.traffic_bits_paper):,}",
            f"{facts.traffic_bits:,}",
        ),
        (f"The {facts.kind} on disk, with names", "", f"{facts.file_bits:,}"),
    ]
    return "".join(f"\n{a:<34}{b:>22}{c:>18}" for a, b, c in rows)
