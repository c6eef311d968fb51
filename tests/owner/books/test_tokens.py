"""Books for one host."""

import os
import shutil
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.files import TREE, TREE_BYTES, flip, make_tree, noise
from support.hosts import host
from support.oracle import VECTORS, gmac_fingerprint, message, vector_file
from support.run import habeas, obey_permissions, relay, start
from support.talk import talk

import habeas as library
from habeas import field
from habeas.entries import Entry
from habeas.receipts.book import Book, Head, Terms
from habeas.schemes import fingerprints, gmac
from habeas.wire import listing
from habeas.wire import messages as m

pytestmark = pytest.mark.slow

KINDS = [[], ["--code", "crt"], ["--per-file"], ["--per-file", "--code", "crt"], ["--openssl"]]
every_kind = pytest.mark.parametrize("kind", KINDS, ids=" ".join)


def minted(*options, count=20, tree=TREE):
    make_tree("data", tree)
    habeas("mint", "data", "b", "--count", str(count), "--at", "host:copy", *options).expect(0)
    shutil.copytree("data", "copy", symlinks=True)


def tokens(path="b"):
    with Book(path, write=True) as book:
        return list(book.tokens())


@pytest.mark.parametrize("case", VECTORS["tree"], ids=lambda case: str(case["sizes"]))
@pytest.mark.main_path
def test_a_host_answers_as_the_vectors_say(case):
    make_tree(".", {f"f{i}": vector_file(i, size) for i, size in enumerate(case["sizes"])})
    digest = listing.sized_digest((b"f%d" % i, b"", size) for i, size in enumerate(case["sizes"]))
    request = m.Fingerprint("rs", bytes.fromhex(case["point"]), digest)
    assert talk([m.Hello(1, b""), request])[1].values.hex() == case["fingerprint"]


@pytest.mark.parametrize("code", ["rs", "crt"])
def test_a_token_is_the_hash_of_the_messages_in_byte_order(code):
    tree = {"a.b": 5 * 2**20 + 3, "a/b": 0, "a0": 262_144, "b": bytes(300_000)}
    minted("--code", code, count=3, tree=tree)
    data = b"".join(message(Path("data", name).read_bytes()) for name in tree)
    for token in tokens():
        residue = (int.from_bytes(data) % int.from_bytes(token.secret)).to_bytes(16)
        assert token.kept == (field.horner(token.secret, data) if code == "rs" else residue)
        assert (
            code == "rs" or pow(3, int.from_bytes(token.secret), int.from_bytes(token.secret)) == 3
        )
    habeas("audit", "b").expect(0)


@given(
    st.integers(2, 2**128 - 1), st.binary(max_size=3000) | st.integers(0, 5000).map(b"\xff".__mul__)
)
def test_residues(modulus, data):
    expected = int.from_bytes(data + bytes(-len(data) % 16)) % modulus
    assert fingerprints.KarpRabin([modulus.to_bytes(16)]).values([data]) == [expected.to_bytes(16)]


def test_primality():
    primes = [n for n in range(3000) if n > 1 and all(n % d for d in range(2, n))]
    assert list(filter(fingerprints.is_prime, range(3000))) == primes
    assert fingerprints.is_prime(2**128 - 159) and fingerprints.is_prime(2**127 - 1)
    assert not any(map(fingerprints.is_prime, (3825123056546413051, 271 * 541 * 811, 2**128 - 157)))


def test_aes_gives_the_points_of_the_vectors_and_of_openssl():
    for case in VECTORS["fingerprint"]:
        point, mask = gmac.point_and_mask(bytes.fromhex(case["aes_key"]))
        assert point.hex() == case["point"]
        assert field.add(mask, bytes.fromhex(case["fingerprint"])).hex() == case["gmac"]
    for key in (noise(32, seed) for seed in range(50)):
        assert gmac.point_and_mask(key)[0] == gmac_fingerprint(key, b"")[0]


@every_kind
@pytest.mark.main_path
def test_each_audit_spends_one_token_until_none_is_left(kind):
    minted(*kind, count=4)
    run = habeas("audit", "b").expect(0, "3 tokens left")
    assert (run.summary["tokens_left"], run.summary["bytes_proven"]) == (3, TREE_BYTES)
    habeas("audit", "b", "copy").expect(0)
    flip("copy/z.bin", 100_000)
    run = habeas("audit", "b").expect(3)
    assert run.found == [("damaged", "z.bin") if "--per-file" in kind else ("wrong-answer", "")]
    flip("copy/z.bin", 100_000)
    assert habeas("audit", "b").expect(0).summary["tokens_left"] == 0
    habeas("audit", "b").expect(1, "no tokens left")


@every_kind
def test_faults_are_named_and_extras_and_other_forms_pass(kind):
    minted(*kind, tree=TREE | {"é/é": 5})
    decomposed = unicodedata.normalize("NFD", "é")
    os.rename("copy/é/é", f"copy/é/{decomposed}")
    os.rename("copy/é", f"copy/{decomposed}")
    make_tree("copy", {"docs/extra": 1})
    run = habeas("audit", "b").expect(0)
    assert run.found == ([] if kind == ["--openssl"] else [("extra", "docs/extra")])
    assert run.summary["bytes_proven"] == TREE_BYTES + 5
    os.remove("copy/docs/empty")
    os.rmdir("copy/hollow")
    shutil.rmtree(f"copy/{decomposed}")
    missing = {path for kind, path in habeas("audit", "b").expect(3).found if kind == "missing"}
    assert missing == {"docs/empty", "hollow", "é/é"}


@every_kind
def test_trailing_zeros_count(kind):
    minted(*kind, tree={"f": b"abc\0"})
    os.truncate("copy/f", 3)
    habeas("audit", "b").expect(3)


@pytest.mark.main_path
def test_an_old_answer_is_worthless():
    minted()
    habeas("audit", "b", *host("remembers_a_token")).expect(0)
    habeas("audit", "b", *host("remembers_a_token")).expect(3)


def test_no_token_is_spent_on_no_host_and_one_on_a_host_that_leaves():
    minted()
    assert habeas("audit", "b", "--ssh", "false").expect(4).summary["tokens_left"] == 20
    habeas("audit", "b", "--remote-command", "no-habeas").expect(4, "--openssl")
    run = habeas("audit", "b", *host("takes_the_point_and_leaves")).expect(4)
    assert run.summary["tokens_left"] == 19
    assert Path("points").read_text().strip() not in [token.secret.hex() for token in tokens()]


def test_audits_at_once_never_share_a_point():
    minted(count=6)
    audits = [start("audit", "b", *host("notes_points")) for _ in range(8)]
    assert sorted(audit.wait(100) for audit in audits) == [0] * 6 + [1] * 2
    assert len(set(Path("points").read_text().split())) == 6


def test_a_token_that_cannot_be_struck_out_is_not_sent():
    minted()
    os.chmod("b", 0o400)
    habeas("audit", "b", *host("notes_points"), preexec_fn=obey_permissions).expect(1)
    assert not os.path.exists("points")


def test_a_flipped_bit_in_a_book_blames_no_host():
    minted()
    flip("b", Path("b").read_bytes().index(tokens()[7].kept))
    assert habeas("audit", "b").expect(1, "book b is damaged").findings == []


@pytest.mark.parametrize("kind", [[], ["--per-file"]], ids=" ".join)
def test_an_audit_moves_under_a_kibibyte_and_no_unspent_token(kind):
    minted(*kind, tree={f"{i % 5}/{noise(20, i).hex()}": i % 50 for i in range(3000)})
    unspent = tokens()[1:]
    summary = habeas("audit", "b", *relay("tap")).expect(0).summary
    assert summary["bytes_sent"] + summary["bytes_received"] < 1024
    assert not any(token.secret in Path("sent").read_bytes() for token in unspent)


@pytest.mark.parametrize("kind", [[], ["--openssl"], ["--code", "crt"]], ids=" ".join)
def test_minting_again_adds_at_most_64_bytes_a_token(kind):
    minted(*kind, count=1)
    before = os.path.getsize("b")
    assert habeas("mint", "data", "b", "--count", "300").expect(0).summary["tokens_left"] == 301
    assert os.path.getsize("b") - before <= 64 * 300
    assert os.stat("b").st_mode & 0o777 == 0o600


@pytest.mark.parametrize("change", ["flip", "add", "remove"])
def test_an_ordinary_book_notices_changed_data_even_with_no_tokens_left(change):
    minted(count=1)
    habeas("audit", "b").expect(0)
    {"flip": flip, "add": lambda p, _: Path(p + "2").touch(), "remove": lambda p, _: os.remove(p)}[
        change
    ]("data/b.bin", 0)
    habeas("mint", "data", "b", "--count", "5").expect(1, "--per-file")
    assert tokens() == []
    habeas("forget", "b", "a.bin").expect(2, "--per-file")


def test_files_come_and_go_in_a_per_file_book():
    minted("--per-file", count=5)
    habeas("audit", "b").expect(0)
    os.remove("data/a.bin")
    for tree in ("data", "copy"):
        make_tree(tree, {"0-new": 700})
    run = habeas("mint", "data", "b", "--count", "0").expect(0)
    assert (run.summary["bytes_read"], run.summary["tokens_left"]) == (700, 4)
    assert habeas("audit", "b").expect(0).summary["bytes_proven"] == TREE_BYTES + 700
    flip("copy/a.bin", 0)
    assert habeas("audit", "b", "--only", "docs").expect(0).summary["bytes_proven"] == 4113
    habeas("mint", "data", "b", "--count", "2").expect(1, "a.bin")
    habeas("forget", "b", "a.bin").expect(0)
    habeas("mint", "data", "b", "--count", "2").expect(0)
    for left in (3, 2, 1, 0):
        run = habeas("audit", "b").expect(0)
        assert (run.found, run.summary["tokens_left"]) == ([("extra", "a.bin")], left)


def test_a_file_that_changes_once_is_read_again_and_an_unreadable_one_left_out(bad_disk):
    make_tree("data", TREE)
    habeas("mint", "data", "b", "--count", "1", env=bad_disk("change-once", "b.bin")).expect(0)
    assert habeas("audit", "b", "data").expect(0).found == []
    habeas("mint", "data", "c", "--count", "1", env=bad_disk("eio", "b.bin")).expect(1, "b.bin")
    assert habeas("audit", "c", "data").expect(0, "only part").found == [("extra", "b.bin")]


def test_an_owner_without_a_local_copy_refills_a_book(sealed):
    habeas("mint", "data", "b", "--count", "1").expect(0)
    shutil.rmtree("data")
    habeas("mint", "host:copy", "b", "--count", "2").expect(2, "--receipt")
    habeas("mint", "host:copy", "b", "--count", "2", "--receipt", "r").expect(0)
    flip("copy/a.bin", 0)
    for book in ("b", "new"):
        run = habeas("mint", "host:copy", book, "--count", "2", "--receipt", "r").expect(3)
        assert run.found == [("damaged", "a.bin")]
    assert not os.path.exists("new")
    flip("copy/a.bin", 0)
    assert [habeas("audit", "b").status for _ in range(4)] == [0, 0, 0, 1]


@pytest.mark.parametrize("kind", [[], ["--per-file"], ["--openssl"]], ids=" ".join)
@pytest.mark.main_path
def test_delegated_tokens_leave_the_book_and_work_alone(kind):
    minted(*kind, count=5)
    habeas("audit", "b").expect(0)
    habeas("delegate", "b", "theirs", "--count", "9").expect(1, "only 4")
    habeas("delegate", "b", "data/a.bin", "--count", "1").expect(2, "exists")
    habeas("delegate", "b", "theirs", "--count", "2").expect(0)
    with Book("b", write=True) as mine:
        stays = [part for token in mine.tokens() for part in token[:2]] + [
            mine.head.witness[:16],
            mine.head.key,
        ]
        stays += [entry.tags[-16:] for entry in mine.pages.entries() if entry.size]
    assert not any(part and part in Path("theirs").read_bytes() for part in stays)
    assert not any(token.secret in Path("b").read_bytes() for token in tokens("theirs"))
    for book in ("theirs", "b"):
        assert [habeas("audit", book).status for _ in range(3)] == [0, 0, 1]


@pytest.mark.parametrize(
    ("arguments", "status", "says"),
    [
        (["new", "--count", "0"], 2, "--count"),
        (["new", "--count", "100001"], 2, "100,000"),
        (["new", "--count", "20000", "--per-file"], 2, "at most"),
        (["new", "--count", "1", "--code", "crt", "--scheme", "sum"], 2, "linear"),
        (["new", "--count", "1", "--code", "crt", "--openssl"], 2, "OpenSSL"),
        (["new", "--count", "1", "--scheme", "sum"], 2, "--spread"),
        (["new", "--count", "1", "--cheaters", "1"], 2, "parity"),
        (["data/new", "--count", "1"], 2, "secret"),
        (["b", "--count", "1", "--per-file"], 2, "another --per-file"),
        (["copy/a.bin", "--count", "1"], 1, "not a Habeas book"),
    ],
)
def test_wrong_usage(arguments, status, says):
    minted()
    habeas("mint", "data", *arguments).expect(status, says)
    assert not os.path.exists("new") and len(tokens()) == 20


def test_explain_a_tebibyte():
    with Book("b", write=True, new=Head(Terms(), b"data", bytes(32))) as book:
        book.pages.apply({b"data": Entry(b"data", 0o100644, 2**40)})
        book.commit()
    facts = library.explain("b")
    assert (facts.theorem, round(facts.slack_bits)) == (1, 785)
    assert (facts.pass_rate, facts.false_pass) == (
        pytest.approx(2**-46, rel=1e-6, abs=0),
        pytest.approx(2**-92, rel=1e-6, abs=0),
    )
    assert (facts.storage_bits, facts.storage_bits_paper) == (256, pytest.approx(256))
    text = " ".join(habeas("explain", "b", plain=True).expect(0).out.split())
    assert "cannot be computed" in text and "C(x) - 785 - c" in text


def test_explain_a_receipt(sealed):
    opening, _, rest = habeas("explain", "r", plain=True).out.partition("In detail")
    assert "every byte" in opening and "1 in 10^36" in opening and "secret" in opening
    assert "Theorem 1" in rest and not any(term in opening for term in ("Theorem", "C(x)", "2^"))
    summary = habeas("explain", "r").expect(0).summary
    assert (summary["kind"], summary["data_bits"]) == ("receipt", 8 * TREE_BYTES)
    assert summary["storage_bits"] == 128 * (1 + 47)
    assert summary["false_pass"] == pytest.approx((256 + 47) / 2**128, rel=1e-6, abs=0)
    assert summary["traffic_bits"] == summary["traffic_bits_paper"] == 128 + 8 * 4096
