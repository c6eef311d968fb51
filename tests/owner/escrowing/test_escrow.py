"""The hosts hold the receipt, and one key gets it back."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import need
from support.escrows import LARGE, fetch, files, rows, states, stored
from support.files import TREE, edit, flip, make_tree, noise, snapshot
from support.kept import kept, sealed_part
from support.run import habeas

import habeas as api
from habeas.owner.escrowing.index import parsed, signed
from habeas.receipts.escrow import escrow_of
from habeas.receipts.receipt import Receipt

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::habeas.NotEscrowed")]
main_path = pytest.mark.main_path


@pytest.fixture
def small():
    make_tree("data", TREE)
    api.put("data", "r", "host:copy", block_size=4096)
    assert api.escrow("r", "key")


@pytest.fixture
def large():
    """Two mirrors, each with a base and a change."""
    make_tree("data", LARGE)
    api.put("data", "r", ["copy", "mirror"], mirror=True, block_size=64)
    assert api.escrow("r", "key")
    change()
    assert len(files()) == 3


def change():
    edit("data/small")
    assert api.put(receipt="r")


def age(*arguments):
    subprocess.run([need("age"), *arguments], check=True)


@main_path
def test_one_key_gets_everything_back():
    make_tree("data", TREE)
    api.put("data", "r", "host:copy", keep="30d")
    habeas("escrow", "r", "--key-file", "key", "-q", plain=True).expect(0, "password manager")
    assert os.stat("key").st_mode & 0o777 == 0o600
    os.rename("key", "paper")
    edit("data/a.bin")
    assert not habeas("put", "r").expect(0).findings
    habeas("archive", "r", "/b.bin", "--remove").expect(0)
    assert not habeas("audit", "r").expect(0).findings and states() == ["current"]

    assert fetch("new", "host:copy", key="paper").expect(0).summary["files_unknown"] == 0
    assert kept("new") == {"a.bin": "edited"}
    assert os.stat("new").st_mode & 0o777 == 0o600 and states("new") == ["current"]
    assert api.status("new").only_on_hosts.files_archived == 1
    habeas("get", "new", "home/data").expect(0)
    inodes = {path: path.stat().st_ino for path in Path("copy").glob("*.bin")}
    assert not habeas("put", "home/data", "new").expect(0).lines("warning")
    assert inodes == {path: path.stat().st_ino for path in inodes} and states("new") == ["current"]
    habeas("audit", "new", "--kept").expect(0)


@main_path
def test_nothing_can_be_read_on_the_host_and_age_opens_the_base(large):
    with Receipt("r") as opened:
        escrow = escrow_of(opened.vault)
        secrets = [opened.secret, escrow.secret, escrow.mac_key, escrow.recipient.encode()]
        secrets += [opened.tags(e, 0, 1) for e in opened.pages.entries() if e.size]
        secrets += [escrow.known_of(opened.vault, digest).tags[:16] for digest in escrow.known]
    secrets += [b"large", b"small", b"other", os.getcwdb(), b"SQLite", b"AGE-SECRET"]
    everything = b"".join(name.encode() + data for name, data in stored().items())
    assert not [s for s in secrets if s in everything or s.hex().encode() in everything]

    age("-d", "-i", "key", "-o", "by-hand", *files("copy", "base*"))
    habeas("get", "by-hand", "back", "--only", "/large").expect(0)
    assert habeas("audit", "by-hand").found == [("damaged", "small")] * 2  # it is one put old


COMMANDS = {
    "seal": lambda: (edit("data/a.bin"), api.seal(receipt="r")),
    "forget": lambda: api.forget("r", "/a.bin"),
    "undo": lambda: (api.forget("r", "/a.bin"), api.undo("r")),
    "archive": lambda: api.archive("r", "/a.bin"),
    "patch": lambda: api.patch("r", "a.bin", 5, b"new"),
    "publish": lambda: api.publish("r", "public"),
    "keep": lambda: api.put(receipt="r", keep="forever"),
}


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_that_changes_the_receipt_leaves_it(small, command):
    before = rows("r")
    COMMANDS[command]()
    fetch("new", "copy").expect(0)
    assert before != rows("r") == rows("new") and states() == ["current"]


def test_what_changes_nothing_writes_nothing(small):
    before = stored()
    api.audit("r"), api.get("r", "back"), api.diff("r"), api.status("r")
    edit("data/a.bin")
    api.put(receipt="r", dry_run=True)
    assert stored() == before and states() == ["current"]


def test_it_follows_a_replaced_host(small):
    assert api.repair("r", replace="host:copy=host:other")
    fetch("new", "other").expect(0)
    assert [at.location for at in api.status("new").escrow] == ["host:other"]


def test_many_changes_stay_small_and_give_the_same_receipt(large):
    bases = set()
    for number in range(14):
        make_tree("data", {f"new/{number}": 10, "churn": noise(200_000, number)})
        assert api.put(receipt="r", keep="forever" if number == 11 else None)
        assert sum(map(len, stored().values())) < 1.5 * os.path.getsize("r") and len(files()) < 8
        bases.add(files("copy", "base*")[0].read_bytes())
        assert api.escrow(f"r{number}", "key", sources="mirror")
        assert rows(f"r{number}") == rows("r")
    assert 1 < len(bases) < 6


def test_a_fetched_receipt_builds_on_what_the_hosts_have(large):
    fetch("new", "copy").expect(0)
    assert states("new") == ["current", "unknown"]
    assert not habeas("audit", "new").expect(0).lines("warning")
    assert states("new") == ["current", "current"]
    bases = [files(host, "base*")[0].read_bytes() for host in ("copy", "mirror")]
    os.replace("new", "r")
    change()
    assert bases == [files(host, "base*")[0].read_bytes() for host in ("copy", "mirror")]
    fetch("newer", "mirror").expect(0)
    assert rows("newer") == rows("r")


@main_path
def test_commands_without_escrow_import_none_of_it():
    make_tree("data", TREE)
    script = (
        "import habeas, sys; habeas.put('data', 'r', 'copy'); habeas.audit('r'); habeas.status('r')"
        "; print([name for name in sys.modules if 'escrow' in name or 'pyrage' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", script]) == b"[]\n"


# Audits.


@pytest.mark.parametrize("name", ["index", "base*", pytest.param("change*", marks=main_path)])
@pytest.mark.parametrize("kind", ["damaged", "missing"])
def test_an_audit_proves_it_and_a_repair_mends_it(large, name, kind):
    (path,) = files("copy", name)
    flip(path, 150) if kind == "damaged" else path.unlink()
    assert habeas("audit", "r").expect(3, "habeas escrow r").found == [(kind, path.name)]
    assert states() == ["damaged", "current"]
    habeas("repair", "r").expect(0)
    assert not habeas("audit", "r").expect(0).findings and len(files()) == 2
    assert not fetch("new", "copy").expect(0).lines("warning")


def test_a_host_that_goes_back_to_an_older_escrow_fails(large):
    shutil.copytree("copy", "snapshot")
    change()
    for path in files("snapshot"):
        shutil.copy(path, "copy")
    assert habeas("audit", "r").expect(3).found[0][1].endswith("-index")


def test_a_host_that_is_only_behind_is_not_accused(small):
    before = stored()
    read_only = ["--remote-command", "habeas serve --stdio #"]
    done = habeas("forget", "r", "/a.bin", "-q", *read_only, plain=True)
    done.expect(0, "escrow at host:copy was not brought up to date")
    assert stored() == before and states() == ["behind"]
    done = habeas("audit", "r", "--remote-command", "habeas serve --stdio --no-read #")
    assert done.expect(0, "is behind").found == [("extra", "a.bin")]
    habeas("escrow", "r", *read_only).expect(4, "read-only")
    habeas("escrow", "r").expect(0)
    assert states() == ["current"]


def test_a_host_that_hands_out_no_bytes_keeps_one_too(small):
    for name in ("/a.bin", "/b.bin"):
        api.forget("r", name, remote_command="habeas serve --stdio --allow-write --no-read #")
    assert len(files()) == 2 and states() == ["current"]


def test_it_is_never_extra_sealed_or_swept(small):
    api.mint("data", "book", 2, at="host:copy")
    assert not habeas("audit", "book").expect(0).findings
    assert not habeas("seal", "host:copy", "remote").expect(0).findings
    assert not [line for line in habeas("ls", "remote").lines("entry") if "habeas" in line["path"]]
    assert api.put(receipt="r", prune=True, delete=True) and api.repair("r")
    fetch("new", "copy").expect(0)


# Fetching.


@main_path
def test_a_wrong_key_and_an_existing_receipt(small):
    api.seal("data", "other", at="elsewhere")
    habeas("escrow", "other", "--key-file", "wrong").expect(4, "does not exist")
    fetch("new", "copy", key="wrong").expect(1, "another key")
    fetch("new", "copy", key="absent").expect(1, "cannot read the key")
    fetch("new", "copy", key="r").expect(1, "not a file with one age key")
    fetch("new", "data").expect(1, "holds no escrow")
    fetch("new", "elsewhere").expect(4, "does not exist")
    assert not {"new", "absent", "elsewhere"} & set(os.listdir())
    before = Path("r").read_bytes()
    fetch("r", "copy").expect(1, "replaces nothing")
    habeas("escrow", "r", "--key-file", "wrong").expect(1, "--off")
    habeas("escrow", "r", "--key-file", "typo").expect(1, "cannot read the key")
    assert Path("r").read_bytes() == before


def test_keys_as_people_keep_them(small):
    text = Path("key").read_text()
    Path("windows").write_bytes(text.replace("\n", " \r\n").encode("utf-8-sig"))
    fetch("one", "copy", key="windows").expect(0)
    line = text.splitlines()[1]
    habeas("escrow", "two", "--key-file=/dev/stdin", "--from=copy", input=line.encode()).expect(0)
    Path("typo").write_text(line[:-2])
    assert line[20:40] not in fetch("three", "copy", key="typo").expect(1, "mistyped").err


@pytest.mark.parametrize("place", ["data/key", "copy/key"])
def test_a_key_must_not_reach_a_host(place):
    make_tree("data", TREE)
    api.put("data", "r", "copy")
    habeas("escrow", "r", "--key-file", place).expect(2, "lies inside")
    assert not os.path.exists(place) and api.status("r").escrow is None


@pytest.mark.parametrize("name", ["index", "base*", "change*"])
def test_a_changed_byte(large, name):
    flip(files("copy", name)[0], 99)
    before = os.listdir()
    fetch("new", "copy").expect(3, "damaged")
    assert os.listdir() == before
    assert fetch("new", "copy", "mirror").expect(0, "damaged").summary["from"] == "mirror"
    assert states("new")[0] != "current"


@main_path
def test_a_file_that_the_host_made_for_the_same_recipient(small):
    api.seal("data", "forged", at="evil:place")
    (base,), (index,) = files("copy", "base*"), files("copy", "index")
    base.unlink()
    age("-r", Path("key").read_text().split()[3], "-o", base, "forged")
    fetch("new", "copy").expect(3, "forged")
    index.write_bytes(signed(parsed(index.read_bytes()), b"a guess"))
    fetch("new", "copy").expect(1, "forged")
    os.truncate(index, 2**40)
    fetch("new", "copy").expect(3, "damaged")
    assert not os.path.exists("new")


def test_an_older_copy_beside_a_newer_one(large):
    shutil.copytree("copy", "snapshot")
    make_tree("data", {"later": 5})
    change()
    for path in files("snapshot"):
        shutil.copy(path, "copy")
    assert fetch("new", "copy", "mirror").expect(0, "is older").summary["from"] == "mirror"
    alone = fetch("old", "copy").expect(0, "may be an old one")
    assert alone.found == [("extra", "later"), ("extra", "small")]
    flip(files("mirror", "change*")[0], 9)
    assert fetch("second-best", "mirror", "copy").expect(3).summary["from"] == "copy"


@pytest.mark.parametrize("index", ["sound", "damaged", "lost"])
def test_an_old_receipt_never_destroys_a_newer_escrow(small, index):
    shutil.copy("r", "old")
    for name in ("/a.bin", "/b.bin"):
        api.forget("r", name)
    if index != "sound":
        (path,) = files("copy", "index")
        flip(path, 5) if index == "damaged" else path.unlink()
    before = stored()
    if index == "sound":
        assert not habeas("audit", "old").expect(0, "a later copy").findings
        habeas("escrow", "old", "--key-file", "key").expect(4, "a later copy")
    for name in ("/z.bin", "/link", "/docs"):
        habeas("forget", "old", name).expect(0)
    assert stored().items() >= before.items() and (stored() == before) == (index == "sound")


def test_going_on_with_an_old_receipt_on_purpose(small):
    shutil.copy("r", "old")
    api.forget("r", "/a.bin")
    os.replace("old", "r")
    before = stored()
    assert api.escrow("r", off=True) and api.status("r").escrow is None
    assert api.escrow("r", "key") and stored().items() > before.items()
    fetched = api.escrow("new", "key", sources="copy")
    other = api.escrow(fetched.warnings[0].split()[-1], "key", sources="copy")
    assert (fetched.files, other.files) == (6, 5)


def test_one_key_serves_several_receipts_at_one_place():
    for name in ("one", "two"):
        make_tree(name, {name: 10})
        api.seal(name, f"{name}.receipt")
        assert api.escrow(f"{name}.receipt", "key", at="host:safe")
    make_tree("two", {"more": 10})
    api.seal(receipt="two.receipt")
    fetch("new", "host:safe").expect(2, "one.receipt, two.receipt")
    os.mkdir("home")
    for name in ("one.receipt", "two.receipt"):
        fetch(f"home/{name}", "host:safe").expect(0)
        assert rows(f"home/{name}") == rows(name)


# Places.


@pytest.mark.parametrize("bare", [False, True])
def test_a_disk_that_is_away_is_not_written_to(large, bare):
    os.rename("mirror", "away")
    if bare:
        os.mkdir("mirror")
    habeas("forget", "r", "/d").expect(0, "mounted")
    assert os.listdir("mirror") == [] if bare else not os.path.exists("mirror")
    assert states() == ["current", "behind"]
    os.rename("away", "mirror")
    change()
    fetch("new", "mirror").expect(0)
    assert rows("new") == rows("r")


def test_only_at_the_chosen_places():
    make_tree("data", TREE)
    api.put("data", "r", ["copy", "mirror"], mirror=True)
    assert api.escrow("r", "key", at=["mirror", "stick"])
    api.forget("r", "/hollow")
    assert not files() and files("mirror") and states() == ["current"] * 2
    flip(files("stick", "base*")[0], 0)
    assert habeas("audit", "r").expect(3).findings[-1]["location"] == "stick"
    shutil.rmtree("stick")
    habeas("audit", "r").expect(0, "the escrow was not checked")
    habeas("forget", "r", "--at", "mirror").expect(0, "does not exist")
    assert not os.path.exists("stick") and len(states()) == 1


def test_a_full_disk_keeps_the_last_good_copy(disks):
    disks.tmpfs("stick", 600 * 1024)
    make_tree("data", LARGE)
    api.seal("data", "r", block_size=64)
    assert api.escrow("r", "key", at="stick")
    before = stored("stick")
    make_tree("data", {"more": 2_000_000})
    habeas("seal", "r").expect(0, "not brought up to date")
    assert stored("stick") == before and states() == ["behind"]
    fetch("new", "stick").expect(0)


def test_a_spread():
    make_tree("data", TREE)
    hosts = ["host:h0", "h1", "h2"]
    api.put("data", "r", hosts, parity=1)
    assert api.escrow("r", "key")
    edit("data/a.bin")
    assert api.put(receipt="r") and not api.audit("r").findings
    shutil.rmtree("h0")
    assert fetch("new", *hosts).expect(0, "does not exist").summary["files_unknown"] == 0
    assert api.get("new", "back") and api.salvage("salvaged", hosts[1:])
    assert snapshot("back") == snapshot("salvaged") == snapshot("data")
    assert api.repair("new") and files("h0")


@pytest.fixture
def installed():
    return "host:box", []


@pytest.fixture
def sent():
    return "host:box", ["--prover=sent"]


@pytest.fixture
def over_https(https):
    return f"{https}/box", []


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(
    "host", ["installed", "sent", "over_https", "s3", "sftp", "ftp", "smb", "wsgidav"]
)
def test_at_each_kind_of_host(host, single, request):
    place = request.getfixturevalue(host)
    (url, options), folder = (
        ((place.url, []), place.folder) if hasattr(place, "url") else (place, "box")
    )
    make_tree("data", LARGE)
    os.makedirs(folder, exist_ok=True)
    url, folder = f"{url}/it", folder if single else f"{folder}/it"
    habeas("put", "data/large" if single else "data", "r", url, "--block-size=64", *options).expect(
        0
    )
    habeas("escrow", "r", "--key-file=key", *options).expect(0)
    for _ in range(2):
        edit("data/large")
        assert not habeas("put", "r", *options).expect(0).lines("warning")
    assert len(files(folder)) == 3
    fetched = habeas("escrow", "new", "--key-file=key", f"--from={url}", *options).expect(0)
    assert rows("new") == rows("r") and not fetched.lines("warning")
    assert not habeas("audit", "new", "--download", *options).expect(0).findings
    flip(files(folder, "base*")[0], 70_000)
    assert habeas("audit", "new", "--download", *options).expect(3).kinds == {"damaged"}


def test_single_files_in_one_folder():
    make_tree(".", {"one": 500, "two": 600, "box": None})
    for name in ("one", "two"):
        api.put(name, f"{name}.r", [f"box/{name}-0", f"box/{name}-1"])
        assert api.escrow(f"{name}.r", "key")
    os.remove("box/two-1")
    fetch("new", "box/two-1").expect(0)
    assert rows("new") == rows("two.r") and len(sealed_part("box")) == 3


def test_a_public_server_does_not_show_it(small, prover, tmp_path):
    url = prover("--root", tmp_path, "--public")
    fetch("new", f"{url}/copy").expect(4, "escrows")
    assert not habeas("audit", "r", f"{url}/copy").expect(0).findings


# Kills.

KILLER = """
import os, sys, habeas
from habeas.owner.escrowing import depositing
from habeas.receipts.vault import Vault
from habeas.storage.local import LocalStorage

left = int(sys.argv[1])

def killing(method):
    def counted(*arguments):
        global left
        if not (left := left - 1):
            os._exit(9)
        return method(*arguments)
    return counted

def deposit(*arguments, run=depositing.deposit):
    for name in ("write", "publish", "delete", "sync"):
        setattr(LocalStorage, name, killing(getattr(LocalStorage, name)))
    Vault.commit = killing(Vault.commit)
    return run(*arguments)

depositing.deposit = deposit
habeas.forget("r", sys.argv[2])
"""


@pytest.mark.parametrize("tree", [{}, LARGE], ids=["a base", "a change"])
def test_a_kill_at_any_step(tree):
    make_tree("data", tree | {f"n{number}": 10 for number in range(40)})
    api.put("data", "r", "copy", block_size=64)
    assert api.escrow("r", "key")
    for step in range(1, 40):
        before = api.status("r").files
        status = subprocess.run([sys.executable, "-c", KILLER, str(step), f"/n{step}"]).returncode
        assert api.escrow(f"r{step}", "key", sources="copy").files in (before, before - 1)
        assert api.audit("r") and api.audit(f"r{step}")
        assert api.escrow("r") and len(files("copy", "base*")) == len(files("copy", "index")) == 1
        assert not files("copy", "*.part")
        if not status:
            break
        assert status == 9
    assert 10 < step < 39
