"""Each decision that can destroy data, as a table."""

from itertools import product

import pytest

from habeas.owner.repairing import clearing, staging, triage
from habeas.owner.uploading import admission
from habeas.owner.writing.terms import Evidence, term_for
from habeas.receipts.formers import Why
from habeas.receipts.keeping import DAY, Keeping, Term


def facts(kind, true):
    """With just these fields set."""
    assert set(true.split()) <= set(kind._fields)
    return kind(*(name in true.split() for name in kind._fields))


def every(kind):
    return [kind(*row) for row in product((False, True), repeat=len(kind._fields))]


@pytest.mark.parametrize(
    ("true", "action"),
    [
        ("", "LEAVE"),
        ("same_time", "LEAVE"),
        ("same_size", "COMPARE"),
        ("same_size same_time", "COMPARE_LOOK_ALIKE"),
        ("same_size same_time was_ours", "COMPARE_LOOK_ALIKE"),
        ("same_size same_time was_begun", "COMPARE_LOOK_ALIKE"),
        ("was_ours", "SAVE_AND_REPLACE"),
        ("was_ours same_size", "SAVE_AND_REPLACE"),
        ("was_begun", "SAVE_AND_REPLACE"),
        ("is_version", "REPLACE"),
        ("is_same_link", "ADOPT"),
        ("is_alias is_version", "LEAVE_ALIAS"),
        ("is_alias is_leaving", "DISPLACE"),
        ("is_alias same_size same_time", "COMPARE"),
        ("is_pruned", "REPLACE"),
        ("is_pruned same_size same_time", "COMPARE_LOOK_ALIKE"),
        ("is_other_kind was_ours", "LEAVE"),
    ],
)
def test_what_put_does_with_a_name_that_is_taken(true, action):
    assert admission.decide(facts(admission.Found, true)).name == action


def test_put_replaces_nothing_that_was_never_ours():
    for found in every(admission.Found):
        if not (found.is_version or found.is_pruned or found.was_ours or found.was_begun):
            assert "REPLACE" not in admission.decide(found).name


@pytest.mark.parametrize(
    ("true", "options", "action"),
    [
        ("", "", "LEAVE_STRANGER"),
        ("", "overwrite", "OVERWRITE"),
        ("was_ours", "", "MEND"),
        ("resembles", "", "MEND"),
        ("resembles", "sends_edits", "LEAVE_STRANGER"),
        ("was_ours is_other_kind", "", "LEAVE_STRANGER"),
        ("was_ours is_other_kind", "overwrite", "OVERWRITE"),
        ("is_behind", "sends_edits", "REPLACE"),
        ("is_behind is_earlier", "", "REPLACE"),
        ("is_behind is_earlier", "sends_edits", "SEND_EDIT"),
        ("is_alias was_ours", "overwrite", "LEAVE_ALIAS"),
        ("is_folder was_ours", "overwrite", "LEAVE_FOLDER"),
    ],
)
def test_what_repair_does_with_a_file_that_differs(true, options, action):
    asked = triage.RepairOptions(**dict.fromkeys(options.split(), True))
    assert triage.decide(facts(triage.Found, true), asked).name == action


@pytest.mark.parametrize(
    ("true", "action"),
    [
        ("", "STAY_STAGED"),
        ("replaces is_at_source", "STAY_STAGED"),
        ("is_at_source", "UNSEAL"),
        ("is_at_source was_sealed", "GIVE_UP"),
        ("is_at_source can_be_had", "GIVE_UP"),
        ("is_link replaces was_sealed", "GIVE_UP"),
        ("is_link", "UNSEAL"),
    ],
)
def test_what_becomes_of_a_draft_that_cannot_get_its_name(true, action):
    assert staging.decide(facts(staging.Stuck, true)).name == action


@pytest.mark.parametrize(
    ("true", "options", "action"),
    [
        ("is_ours", "", "STAY"),
        ("is_ours", "delete", "DELETE"),
        ("", "delete", "STAY"),
        ("is_ours has_vanished", "delete", "STAY"),
        ("is_ours has_vanished", "delete is_sure", "DELETE"),
        ("has_moved", "", "OLD_NAME"),
        ("is_in_the_way", "", "MAKE_WAY"),
        ("is_ours was_undone", "", "TAKE_BACK"),
        ("was_undone", "", "STAY"),
        ("has_moved is_ours is_sealed_again", "delete", "STAY"),
    ],
)
def test_what_becomes_of_a_pruned_file(true, options, action):
    asked = clearing.Asked(**dict.fromkeys(options.split(), True))
    assert clearing.decide(facts(clearing.Left, true), asked).name == action


@pytest.mark.parametrize(
    ("why", "true", "term"),
    [
        ("MOVED", "lives_on", "NONE"),
        ("MOVED", "", "DOUBTFUL"),
        ("EDITED", "has_successor", "PLAIN"),
        ("EDITED", "", "DOUBTFUL"),
        ("DELETED", "", "PLAIN"),
        ("DELETED", "is_needed", "ONLY_COPY"),
        ("SAVED", "", "PLAIN"),
        ("RUIN", "", "NONE"),
        ("EXCLUDED", "", "DOUBTFUL"),
        ("UNSURE", "has_successor", "DOUBTFUL"),
        ("UNDONE", "has_successor", "DOUBTFUL"),
        ("UNREAD", "", "ONLY_COPY"),
        ("REUSED", "has_successor", "ONLY_COPY"),
        ("DISPLACED", "has_successor", "ONLY_COPY"),
        ("ARCHIVED", "has_successor", "ONLY_COPY"),
        ("STRANGER", "has_successor", "ONLY_COPY"),
    ],
)
def test_how_long_a_file_that_was_moved_aside_is_kept(why, true, term):
    evidence = Evidence(Why[why], **dict.fromkeys(true.split(), True))
    assert term_for(evidence).name == term


def test_the_list_of_what_goes_at_once_is_closed():
    gone = {why.name for why in Why if term_for(Evidence(why, has_successor=True)) <= Term.PLAIN}
    assert gone == {"EDITED", "DELETED", "SAVED", "RUIN"}


@pytest.mark.parametrize(
    ("keep", "term", "left"),
    [
        (0, "PLAIN", 0),
        (0, "DOUBTFUL", 25),
        (7, "PLAIN", 2),
        (7, "DOUBTFUL", 25),
        (90, "DOUBTFUL", 85),
        (90, "NONE", 0),
        (None, "PLAIN", None),
        (0, "ONLY_COPY", None),
    ],
)
def test_the_days_that_are_left_after_five(keep, term, left):
    keeping = Keeping(keep and keep * DAY).at(1000 * DAY).at(1005 * DAY)
    assert keeping.left(Term[term], 0) == (left and left * DAY)


@pytest.mark.parametrize("days", [(4650,), (4650, 1001), (1, 1001), (4650, 1001, 4650, 1002)])
def test_a_clock_that_jumps_lets_nothing_expire(days):
    keeping = Keeping(30 * DAY).at(1000 * DAY)
    for day in days:
        keeping = keeping.at(day * DAY)
    assert keeping.left(Term.PLAIN, 0)
