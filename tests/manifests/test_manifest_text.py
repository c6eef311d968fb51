"""Manifests and exclude files as bytes."""

import codecs
import hashlib
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from habeas.errors import HabeasError
from habeas.manifests.excludes import patterns
from habeas.manifests.lines import MAX_LINES
from habeas.manifests.parse import parse

MD5 = hashlib.md5(b"x").hexdigest()
DIGESTS = (("md5", bytes.fromhex(MD5)),)
FORMS = [
    f"{MD5}  é, (1).jpg\n",
    f"# made today\n\n; by me\n  {MD5.upper()} *é, (1).jpg",
    f"{MD5}\té, (1).jpg\n",
    f"MD5 (é, (1).jpg) = {MD5}\n",
    f"MD5(é, (1).jpg)= {MD5}\n",
    f"%%%% HASHDEEP-1.0\n%%%% size,tiger,md5,filename\n## $\n1,00,{MD5},é, (1).jpg\n",
]
SAVED = [(b"", name) for name in ("utf-8", "utf-16-le", "utf-16-be")] + [
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
]


def declaration(version="1.0", encoding="UTF-8"):
    return f"BagIt-Version: {version}\nTag-File-Character-Encoding: {encoding}\n".encode()


@pytest.mark.parametrize(("mark", "encoding"), SAVED)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_form_however_it_is_saved(mark, encoding, end):
    for form in FORMS:
        (item,) = parse(mark + form.replace("\n", end).encode(encoding))
        assert (item.spellings, item.digests) == (("é, (1).jpg".encode(),), DIGESTS)
    data = mark + f"# note{end}{end} é/*.tmp\t{end}".encode(encoding)
    assert list(patterns(data, "x")) == [(3, "é/*.tmp")]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (f"{MD5}  a\n\x1b[2Jhello", r"line 2: '\x1b[2Jhello' is neither"),
        (f"\n\n{MD5[1:]}  a", "line 3: with 31 hex digits"),
        (f"SHA256 (a) = {MD5}", "not the 64 hex digits"),
        (f"BLAKE2b-128 (a) = {MD5}", "'BLAKE2b-128' is not"),
        (f"\\{MD5}  a\\tb", "backslash"),
        (f"{MD5}  a\n{MD5}  b\0", "line 2: it holds a zero byte"),
        (f"{MD5}  {'a' * 70_000}", "longer than 64 KiB"),
        ("\n" * (MAX_LINES + 1), "more than 5,000,000 lines"),
        ("%%%% HASHDEEP-1.0\n%%%% size,tiger,filename", "line 2: no column"),
        (f"%%%% HASHDEEP-1.0\n1,{MD5},a", "line 2: the header"),
        (f"%%%% size,md5,filename\n-1,{MD5},a", "not a size"),
        (f"%%%% size,md5,filename\n1,{MD5}", "lacks some"),
    ],
    ids=lambda value: repr(value[:30]),
)
def test_a_refusal_gives_the_line_and_the_cause(text, says):
    with pytest.raises(HabeasError) as caught:
        parse(text.encode())
    assert says in str(caught.value) and str(caught.value).isprintable()


def test_another_hash_of_the_same_length_is_refused_by_its_name():
    data = f"{hashlib.blake2b(b'x').hexdigest()}  a".encode()
    assert parse(data, "b2-bucket.sha512")
    with pytest.raises(HabeasError, match="file's name"):
        parse(data, "some/B2SUMS")


@pytest.mark.parametrize(
    ("version", "encoding", "listed", "meant"),
    [
        ("1.0", "UTF-8", "data/a%0ab%250A", "data/a\nb%0A"),
        ("0.97", "UTF-8", "data/a%0Db%25", "data/a\rb%25"),
        ("1.0", "ISO-8859-1", "data/é%20", "data/é%20"),
        ("1.0", "UTF-16", "data/é", "data/é"),
    ],
)
def test_a_bags_escapes_and_encoding(version, encoding, listed, meant):
    data = f"{MD5} \t {listed}\r\n".encode(encoding)
    (item,) = parse(data, "manifest-md5.txt", declaration(version, encoding))
    assert (item.spellings[0], item.digests) == (meant.encode(), DIGESTS)


@pytest.mark.parametrize(
    ("path", "encoding", "says"),
    [
        ("data/../../x", "UTF-8", "out of the bag"),
        ("/x", "UTF-8", "out of the bag"),
        ("data/é", "ASCII", "line 1: it is not valid ASCII"),
        *(("data/x", name, "bagit.txt, line 2") for name in ("zlib", "punycode", "none", "é", "")),
    ],
)
def test_a_bad_bag(path, encoding, says):
    with pytest.raises(HabeasError, match=says):
        parse(f"{MD5} {path}".encode(), "manifest-md5.txt", declaration(encoding=encoding))


def test_backslashes_in_patterns():
    data = b"a\\b\\*.tmp\n.\\c\\\n\\#d\\[1\\]\ne\\ \n!.\\f"
    meant = ["a/b/*.tmp", "./c/", "\\#d\\[1\\]", "e\\ ", "!/f"]
    assert [pattern for _, pattern in patterns(data, "x")] == meant
    for bad, says in ((b"ok\na\\*.tmp", "line 2.*separator"), (b"caf\xe9", "line 1.*UTF-8")):
        with pytest.raises(HabeasError, match=says):
            list(patterns(bad, "x"))


@settings(max_examples=300)
@given(st.sampled_from(FORMS), st.sampled_from(SAVED), st.integers(0, 99), st.binary(max_size=6))
def test_harmed_text_raises_nothing_but_habeas_errors(form, saved, at, junk):
    data = saved[0] + form.encode(saved[1])
    data = data[:at] + junk + data[at + 1 :]
    for declared in (None, declaration(), declaration()[:at] + junk):
        with suppress(HabeasError):
            parse(data, "manifest-md5.txt", declared)
    with suppress(HabeasError):
        list(patterns(data, "x"))
