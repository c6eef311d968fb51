from hypothesis import given
from hypothesis import strategies as st

from habeas.receipts.path_set import PathSet

PATHS = [b"", *(bytes([letter]) for letter in b"abcdefg")]


@given(st.lists(st.tuples(st.booleans(), st.sampled_from(PATHS), st.sampled_from([*PATHS, None]))))
def test_it_is_a_set(steps):
    paths, model = PathSet([]), set()
    for adding, start, end in steps:
        (paths.add if adding else paths.remove)(start, end)
        some = {path for path in PATHS if start <= path and (end is None or path < end)}
        model = model | some if adding else model - some
    assert {path for path in PATHS if path in paths} == model
    assert paths.edges == sorted(set(paths.edges))
