"""A status in words, for the terminal and the page alike."""

from math import floor, inf
from typing import Literal

from habeas.owner.reporting.statuses import LocationStatus, Status
from habeas.owner.results import Mendable, Protection
from habeas.text import count, quoted, show, show_age, show_size, show_time

Health = Literal["good", "open", "bad"]
WORST_FIRST: tuple[Health, ...] = ("bad", "open", "good")
# "Passed", as the audit may have taken only a part.
OUTCOMES: dict[str, tuple[Health, str]] = {
    "proven": ("good", "passed"),
    "failed": ("bad", "failed"),
    "unchecked": ("open", "not checked"),
}
ARMED = (
    "Deleting is armed: `habeas put` remembers --prune --delete, and takes off the hosts whatever "
    "leaves the source, unless it is archived."
)


def describe(known: Status) -> str:
    text = f"a {known.kind} for {count(known.files, 'file')}, {show_size(known.size)}"
    if known.data_hosts + known.parity_hosts > 1:
        text += f", spread over {known.data_hosts} + {known.parity_hosts} hosts"
    if known.tokens_left is not None:
        text += f"; {count(known.tokens_left, 'token')} left"
    return text + ("." if known.complete else ". It covers only part of its source.")


def settings(known: Status) -> list[str]:
    """Sentences on the source, on what is kept, and on what lives only on the hosts."""
    lines = [f"Source: {show(known.source)}"] if known.source else []
    if known.repository:
        lines.append(f"It is a {known.repository} repository.")
    if known.options:
        lines.append(f"Remembered: {' '.join(map(quoted, known.options))}")
    if known.keep:
        how_long = "ever" if known.keep == inf else show_age(int(known.keep * 10**9))
        lines.append(f"Hosts keep what is replaced or deleted for {how_long}.")
    if known.deletes:
        lines.append(ARMED)
    elif "--delete" in known.options:
        lines.append("`habeas put` remembers --delete, and takes off the hosts what is pruned.")
    if not (away := known.only_on_hosts):
        return lines
    if away.files_archived:
        lines.append(
            f"Archived: {count(away.files_archived, 'file')}, {show_size(away.bytes_archived)}."
        )
    if away.files:
        covered = (
            "all"
            if away.bytes_protected == away.size
            else show_size(away.bytes_protected)
            if away.bytes_protected
            else "none"
        )
        lines.append(
            f"Only on the hosts: {count(away.files, 'file')}, {show_size(away.size)}, in "
            f"{copies_of(away.copies)}. Recovery data covers {covered} of it."
        )
    return lines


def copies_of(number: int) -> str:
    return "1 copy" if number == 1 else f"{number:,} copies"


def health(at: LocationStatus, known: Status, now: int) -> tuple[Health, str]:
    last = at.runs[-1].verdict if at.runs else None
    if last == "failed" and known.kind == "book":
        return "bad", "failed its last audit"
    if at.open_findings:
        return "bad", count(at.open_findings, "open finding")
    if at.unreachable_since:
        word = "away" if at.removable else "unreachable"
        return "open", f"{word} for {show_age(now - at.unreachable_since)}"
    if known.kind == "book":
        return ("good", "passed its last audit") if last == "proven" else ("open", "not proven")
    if at.cells and all(cell.state == "proven" for cell in at.cells):
        return "good", "all proven"
    return "open", "partly proven" if at.oldest_proof else "never proven"


def overall(known: Status, now: int) -> tuple[Health, str]:
    """By its worst location."""
    if not known.locations:
        return "open", "no location"
    each = [(*health(at, known, now), at.location) for at in known.locations]
    state, words, where = min(each, key=lambda one: WORST_FIRST.index(one[0]))
    if state != "good":
        return state, f"{show(where)}: {words}"
    if not known.complete:
        return "open", "covers only part of its source"
    if known.protection and known.protection.trouble:
        return "open", "its recovery file cannot be used"
    if known.escrow is not None:
        states = {at.state for at in known.escrow}
        if "damaged" in states:
            return "bad", "its escrow is damaged"
        if "current" not in states:
            return "open", "its escrow is current nowhere"
    if proofs := [at.oldest_proof for at in known.locations if at.oldest_proof]:
        words += f", the oldest part {show_age(now - min(proofs))} ago"
    return state, words


def facts(at: LocationStatus, known: Status, now: int) -> list[tuple[str, str]]:
    def when(time: int) -> str:
        return f"{show_time(time)} ({show_age(now - time)} ago)"

    rows = []
    if known.kind != "book":
        proven = at.bytes_in("proven")
        share = floor(1000 * proven / known.size) / 10 if known.size else 0  # never up to 100
        rows.append(("Proven", f"{share:g}%, {show_size(proven)} of {show_size(known.size)}"))
        if never := at.bytes_in("never"):
            rows.append(("Never proven", show_size(never)))
        if at.oldest_proof:
            rows.append(("Oldest proof", when(at.oldest_proof)))
    if at.runs:
        rows.append(("Last audit", f"{OUTCOMES[at.runs[-1].verdict][1]}, {when(at.runs[-1].time)}"))
    if at.unreachable_since:
        rows.append(
            ("Away since" if at.removable else "Unreachable since", when(at.unreachable_since))
        )
    if at.kept:
        expiry = at.kept.next_expiry
        until = (
            "until you drop them" if expiry is None else f"the next may go from {show_time(expiry)}"
        )
        rows.append(
            ("Kept aside", f"{count(at.kept.files, 'file')}, {show_size(at.kept.size)}; {until}")
        )
    if at.removable:
        rows.append(("Removable", "commands go on without it while it is away"))
    if at.route:
        rows.append(("Reached by", at.route))
    if not at.recorded:
        rows.append(("Not recorded", "it is audited only when it is named"))
    return rows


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
