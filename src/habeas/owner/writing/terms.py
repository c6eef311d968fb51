"""How long what was moved aside is kept. The list of what is plain is closed."""

from typing import NamedTuple

from habeas.receipts.formers import Why
from habeas.receipts.keeping import Term


class Evidence(NamedTuple):
    """For a kept file, once the check of its location has passed."""

    why: Why
    lives_on: bool = False  # its bytes are sealed under its own or its new name, and proven here
    is_needed: bool = False  # they are those of a sealed file that is not proven here
    has_successor: bool = False  # its path is sealed, and proven here


def term_for(evidence: Evidence) -> Term:
    if evidence.is_needed:
        return Term.ONLY_COPY
    if evidence.lives_on:
        return Term.NONE
    return term_of(confirmed(evidence))


def confirmed(evidence: Evidence) -> Why:
    """What it goes by from then on, if its bytes do not live on."""
    if evidence.why is Why.MOVED or (evidence.why is Why.EDITED and not evidence.has_successor):
        return Why.UNSURE
    return evidence.why


def term_of(why: Why) -> Term:
    if why is Why.RUIN:
        return Term.NONE
    if why in (Why.EDITED, Why.DELETED, Why.SAVED):
        return Term.PLAIN
    return Term.DOUBTFUL if why < Why.UNREAD else Term.ONLY_COPY
