"""habeas escrow"""

from collections.abc import Sequence
from typing import Any

import click

import habeas
from habeas import exits
from habeas.cli import advice, options
from habeas.cli.findings import FindingPrinter
from habeas.cli.output import Output
from habeas.owner.results import Escrowed
from habeas.text import count, show, show_size, show_time


@click.command("escrow", short_help="Keep the receipt on its hosts, encrypted; or fetch it.")
@click.argument("receipt", type=options.PATH)
@click.option(
    "--key-file", type=options.PATH, metavar="KEY", help="An age key. It is made if there is none."
)
@click.option(
    "--at",
    multiple=True,
    metavar="LOCATION",
    help="Keep it only here, from now on. May be repeated.  [default: each recorded location]",
)
@click.option(
    "--from",
    "sources",
    multiple=True,
    metavar="LOCATION",
    help="Fetch a lost RECEIPT from here. May be repeated; the newest is taken.",
)
@click.option("--off", is_flag=True, help="Stop. The hosts keep what they have.")
@options.hosts
@options.show_all
@options.wait
@options.common
def command(output: Output, receipt: str, key_file: str | None, **settings: Any) -> int:
    """Leave RECEIPT, encrypted, with its hosts, so that KEY is all that you must keep.

    From then on, every command that changes the receipt does that again, with no need of the key.
    Without options, this brings the escrow up to date. One key serves any number of receipts.

    On a new machine, --from fetches the receipt. No file is replaced.
    """
    with FindingPrinter(output) as findings:
        result = habeas.escrow(receipt, key_file, on_finding=findings, **settings)
    for warning in result.warnings:
        output.alert(warning)
    summary: dict[str, Any] = {"files": result.files, "bytes_sealed": result.size}
    if fetched := result.fetched:
        assert fetched.time is not None
        output.say(
            f"Fetched {show(receipt)} from {show(fetched.location)}, as it was on "
            f"{show_time(fetched.time)}: {count(result.files, 'file')}, {show_size(result.size)}."
        )
        if not result:
            output.say(
                "This is NOT the newest escrow, which cannot be used. Do not repair with it."
            )
        output.advise(advice.for_fetched(receipt))
        summary |= {"from": fetched.location, "time": fetched.time / 1e9}
        summary["files_unknown"] = result.files_unknown
    elif settings["sources"]:
        return output.fail(
            "nothing was fetched, as no escrow there is sound; name other hosts with --from, or "
            "see docs/lost-receipt.md",
            exits.NOT_AS_SEALED,
        )
    elif settings["off"]:
        output.say(f"{show(receipt)} has no escrow from now on, so back it up yourself.")
    else:
        describe(output, result.locations)
        summary["key_made"] = result.key_made
    if key_file and result.key_made:
        output.release()
        output.say(
            f"Made the key {show(key_file)}. Keep a copy away from this machine and from the "
            "hosts: in a password manager, or on paper. It never changes, and only a fetch needs "
            "it. Without it nothing can be fetched; a host that gets it can fake proofs."
        )
    output.emit("summary", **summary)
    if result:
        return exits.DONE
    return exits.NOT_AS_SEALED if fetched else exits.UNCHECKED


def describe(output: Output, locations: Sequence[Escrowed]) -> None:
    if any(at.state == "damaged" for at in locations):
        output.release()
    if not locations:
        output.say("The escrow has no location any more; choose one with `habeas escrow --at`.")
    for at in locations:
        time = None if at.time is None else at.time / 1e9
        output.emit("escrow", location=at.location, state=at.state, time=time, size=at.size)
        written = "" if at.time is None else f" ({show_time(at.time)}, {show_size(at.size)})"
        output.say(f"Escrow at {show(at.location)}: {at.state}{written}.")
