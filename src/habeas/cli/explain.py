"""habeas explain"""

from dataclasses import asdict
from math import ceil, log2
from textwrap import fill

import click

from habeas import Explanation, explain
from habeas.cli import options
from habeas.cli.output import Output
from habeas.text import count, show, show_size

_NOT_SHOWN = (
    "Not shown: where the data lies, that it is still there after the audit, that two hosts "
    "keep separate copies, or that a backup restores."
)


@click.command("explain", short_help="Say what a pass proves for this data, in words and numbers.")
@click.argument("path", metavar="RECEIPT|BOOK|PUBLIC", type=options.PATH)
@options.common
def command(output: Output, path: str) -> None:
    """Say what a passed audit proves for the data of RECEIPT or BOOK. No host is asked."""
    facts = explain(path)
    left = (
        "any number of audits"
        if facts.tokens_left is None
        else count(facts.tokens_left, "more audit")
    )
    output.say(
        f"{show(path)} is a {facts.kind} for {count(facts.files, 'file')}, "
        f"{show_size(facts.data_bits // 8)}, on {count(facts.hosts, 'host')}. It allows {left}."
    )
    if facts.fingerprint:
        output.row(f"Fingerprint: {facts.fingerprint}")
    explained = _paragraphs if facts.theorem else _on_public if facts.fingerprint else _on_rsync
    for paragraph in explained(facts):
        output.say("\n" + fill(paragraph, 80))
    output.say("\n" + fill(_NOT_SHOWN, 80))
    if facts.theorem:
        output.say(_table(facts))
    output.emit("summary", **asdict(facts))


def _power(chance: float) -> str:
    """Rounded so that it claims less than is true."""
    return f"2^{ceil(log2(chance))}" if chance else "0"


def _paragraphs(facts: Explanation) -> list[str]:
    hosts = "A host that passes" if facts.hosts == 1 else "Any group of hosts that passes"
    each = ", applied to each span" if facts.kind == "receipt" else ""
    resting = f"This assumes that {facts.assumption}." if facts.assumption else ""
    guesses = "An audit allows it one guess."
    if facts.kind == "receipt":
        guesses = "An audit takes up to three wrong answers for bad memory, and reports them."
    return [
        f"False pass: a host that answers from a copy that differs in any way passes one audit "
        f"with a chance of at most {_power(facts.false_pass)}, however much it can compute. That "
        "figure is not for a host that knows which bits it has lost and guesses them: with b bits "
        f"lost, each guess is right once in 2^b. {guesses} {resting}",
        f"Storage: {hosts.lower()} more than {_power(facts.pass_rate)} of all challenges must keep "
        f"at least C(x) - {ceil(facts.slack_bits):,} - c bits (Theorem {facts.theorem}{each}). "
        "C(x) is the length of the shortest program that prints its data. It cannot be computed: "
        f"it is at most about the {facts.data_bits:,} bits of the data, and far less for data "
        "that compresses. The constant c includes the host's own program.",
    ]


def _on_public(facts: Explanation) -> list[str]:
    return [
        "False pass: a host that answers from a copy that differs in any way passes one audit with "
        f"a chance of at most {_power(facts.false_pass)}, even if it has this file. This assumes "
        f"that {facts.assumption}, which a large quantum computer would break. A receipt of your "
        "own assumes nothing.",
        "It also rests on the publisher, who could make up any list and could help a host to fake "
        "proofs. Get the fingerprint from them, and give it to `audit --expect`.",
        f"An audit moves about {show_size(facts.traffic_bits // 8)}.",
    ]


def _on_rsync(facts: Explanation) -> list[str]:
    return [
        "False pass: a host that lies, and has lost one block of 128 KiB, passes one audit with a "
        f"chance of at most 1 in {int(1 / facts.false_pass):,} ({_power(facts.false_pass)}). That "
        "is far weaker than a receipt, because rsync sends only a few bytes of each block's MD5, "
        f"and its seed has 32 bits. This assumes that {facts.assumption}.",
        "Every audit is a new chance to catch that host. An honest host with a damaged block must "
        "also hit that block's weak sum of 32 bits, so rot is missed far more rarely.",
        f"An audit moves {show_size(facts.traffic_bits // 8)} of sums, and the names of the files.",
    ]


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
