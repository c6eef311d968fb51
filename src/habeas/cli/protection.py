"""What recovery data can do, in sentences."""

from dataclasses import asdict

from habeas.cli import advice
from habeas.cli.output import Output
from habeas.owner.reporting.words import cover, outlook
from habeas.owner.results import Protection


def describe(output: Output, protection: Protection, receipt: str) -> None:
    output.emit("protection", **asdict(protection))
    if protection.trouble:
        output.alert(f"nothing is protected: {protection.trouble}")
        return
    output.say(cover(protection))
    for damage in protection.damage:
        output.say(outlook(damage))
    if protection.bytes_unprotected and not protection.damage:
        output.advise(advice.for_unprotected(receipt))
