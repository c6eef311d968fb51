"""What recovery data can do, in sentences."""

from dataclasses import asdict

from habeas.cli.output import Output
from habeas.owner.results import Mendable, Protection
from habeas.text import count, pasteable, show, show_size


def describe(output: Output, protection: Protection, receipt: str) -> None:
    output.emit("protection", **asdict(protection))
    if protection.trouble:
        output.alert(f"nothing is protected: {protection.trouble}")
        return
    output.say(cover(protection))
    for damage in protection.damage:
        output.say(outlook(damage))
    if protection.bytes_unprotected and not protection.damage:
        output.advise("To protect the rest:", pasteable("protect", receipt))


def cover(protection: Protection) -> str:
    if protection.trouble:
        return f"Nothing is protected: {protection.trouble}."
    name = f"{show(protection.recovery_file)} ({show_size(protection.recovery_bytes)})"
    total = protection.bytes_protected + protection.bytes_unprotected
    if protection.bytes_unprotected == total > 0:
        return f"{name} protects nothing."
    part = f"{show_size(protection.bytes_protected)} of" if protection.bytes_unprotected else "all"
    return (
        f"{name} protects {part} {show_size(total)}. It bears a loss of "
        f"{show_size(protection.bears_bytes)} in one stretch, or of any "
        f"{count(protection.bears_blocks, 'block')}."
    )


def outlook(damage: Mendable) -> str:
    where = show(damage.location)
    if not (damage.files_beyond or damage.files_uncertain):
        return f"It can mend the damage at {where}: {count(damage.files_mendable, 'file')}."
    parts = [f"At {where} it can mend {count(damage.files_mendable, 'file')}."]
    if damage.files_beyond:
        parts.append(f"It CANNOT mend {count(damage.files_beyond, 'file')} without another copy.")
    if damage.files_uncertain:
        files = count(damage.files_uncertain, "file")
        parts.append(f"For {files}, only `habeas repair --dry-run` can tell.")
    return " ".join(parts)
