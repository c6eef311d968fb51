"""habeas get"""

from typing import Any

import click

from habeas import GetResult, exits, get
from habeas.cli import advice, options
from habeas.cli.findings import FindingPrinter, reporting
from habeas.cli.output import Output, fields_of
from habeas.text import count, pasteable, show, show_second, show_size

overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace files in DESTINATION that are not as sealed."
)


@click.command("get", short_help="Restore files, checked block by block.")
@click.argument("receipt", metavar="RECEIPT|PUBLIC", type=options.PATH)
@click.argument("destination", type=options.PATH)
@options.sources
@options.only
@click.option(
    "--as-of",
    metavar="WHEN",
    help="The files as they were sealed then: a date and time, or an age such as 3d.",
)
@options.recovery
@options.expect
@overwrite
@options.reach
@options.show_all
@options.wait
@options.common
def command(output: Output, receipt: str, destination: str, **settings: Any) -> int:
    """Restore what RECEIPT sealed into DESTINATION, from the recorded locations or --from others.

    Each block comes from whichever copy, parity or recovery data is good, and is checked first.
    A file that cannot be recovered whole is named and does not appear; the exit status is then 3.
    """
    with reporting(FindingPrinter(output, receipt, fetching=True)) as callbacks:
        result = get(receipt, destination, **callbacks, **settings)
    if result.as_of is None:
        describe(output, result, destination)
        if not result.files_unsealed:
            return conclude(output, result)
        output.alert(
            f"{show(result.unsealed_at)} has {count(result.files_unsealed, 'file')} that "
            f"{show(receipt)} lacks, and that this did not restore; the receipt may be an old one"
        )
        output.advise(advice.for_old_receipt(result, receipt))
        return conclude(output, result, files_unsealed=result.files_unsealed)
    output.say(f"These are the files as they were sealed at {show_second(result.as_of)}.")
    describe(
        output, result, destination, f"`{pasteable('ls', receipt, '--kept')}` lists what is kept."
    )
    return conclude(output, result, as_of=result.as_of / 1e9)


def describe(
    output: Output, result: GetResult, destination: str, hint: str = "Try --from another copy."
) -> None:
    output.warn(*result.warnings)
    present = ""
    if result.files_present:
        present = f" Already there: {count(result.files_present, 'file')}."
    output.say(
        f"Restored {count(result.files_restored, 'file')}, {show_size(result.bytes_restored)}, "
        f"to {show(destination)}.{present}"
    )
    if result.files_lost:
        output.say(f"NOT RESTORED: {count(result.files_lost, 'file')}. {hint}")
    if result.files_in_the_way:
        output.warn(
            "other things are in the way of some files; move them, or use get's --overwrite"
        )
    if result.files_unwritten:
        output.warn("the destination cannot hold what is named above; get those to another disk")


def conclude(output: Output, result: GetResult, **more: Any) -> int:
    names = (
        "files_restored bytes_restored files_present files_lost files_in_the_way files_unwritten"
    )
    output.emit("summary", **fields_of(result, names), **more)
    if result.files_lost:
        return exits.NOT_AS_SEALED
    return exits.DONE if result else exits.OWNER_FAULT
