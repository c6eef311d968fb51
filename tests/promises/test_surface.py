"""A program written against a release keeps working. The frozen lists never change."""

from pathlib import Path

from support.forked import handed_over
from surface import surface


def test_all_that_was_released_is_still_there():
    lists = Path(__file__).with_name("released").glob("*.txt")
    released = {line for path in lists for line in path.read_text().splitlines()}
    assert len(released) > 500
    assert sorted(released - surface(handed_over)) == []
