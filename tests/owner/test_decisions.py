"""Each decision that can destroy data, as a table."""

from itertools import product

import pytest

from habeas.owner.repairing import staging, triage
from habeas.owner.uploading import admission, deleting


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
        ("is_other_kind was_ours", "LEAVE"),
    ],
)
def test_what_put_does_with_a_name_that_is_taken(true, action):
    assert admission.decide(facts(admission.Found, true)).name == action


def test_put_replaces_nothing_that_was_never_ours():
    for found in every(admission.Found):
        if not (found.is_version or found.was_ours or found.was_begun):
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
    ("true", "delete", "action"),
    [
        ("is_ours", False, "STAY"),
        ("is_ours", True, "DELETE"),
        ("", True, "STAY"),
        ("has_moved", False, "DROP_OLD_NAME"),
        ("has_moved is_ours is_sealed_again", True, "STAY"),
    ],
)
def test_what_becomes_of_a_pruned_file(true, delete, action):
    assert deleting.decide(facts(deleting.Left, true), delete=delete).name == action
