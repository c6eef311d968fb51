"""The real restic, through the tap to a real sshd."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from support.files import TREE, make_tree, snapshot
from support.guides import run
from support.run import habeas, start, wait_for

import habeas as api

pytestmark = pytest.mark.slow

BACKUP = ("restic", "-q", "backup", "documents")
PRUNE = ("restic", "-q", "forget", "--keep-last=1", "--group-by=host", "--prune")


@pytest.fixture(scope="module")
def _made(tmp_path_factory):
    return tmp_path_factory.mktemp("restic") / "repo"


@pytest.fixture
def repo(nas, restic, monkeypatch, _made):
    """With one snapshot, and sealed."""
    monkeypatch.setenv("RESTIC_REPOSITORY", f"sftp:{nas}")
    make_tree("documents", TREE)
    if not _made.exists():
        run(f"restic -r {_made} init && restic -r {_made} backup documents").expect(0)
    shutil.copytree(_made, "srv/repo")
    api.seal(nas, "r", repository="restic")
    shutil.rmtree("documents")
    make_tree("documents", {"new": 300_000})
    return Path("srv/repo")


def tap(*words):
    return habeas("tap", "r", "--", "sh", "-c", '"$@" >&2', "sh", *words)


def files(repo):
    return {str(p.relative_to(repo)) for p in repo.rglob("*") if p.is_file()}


def is_sound():
    run("restic -q unlock --remove-all && restic check --read-data").expect(0)
    assert habeas("audit", "r").expect(0).findings == []
    assert not list(Path().glob("r-tap-*"))
    return True


@pytest.mark.main_path
def test_a_backup_is_sealed_and_proven_without_a_download(repo):
    before = files(repo)
    summary = tap(*BACKUP).expect(0).summary
    new = files(repo) - before
    assert summary["files_tapped"] == len(new) >= 3 and summary["verdict"] == "proven"
    assert summary["bytes_tapped"] == sum((repo / path).stat().st_size for path in new)
    assert api.status("r").files == len(files(repo))


def test_only_what_restic_removes_is_forgotten(repo):
    assert api.tap("r", command=BACKUP).sealed.bytes_read == 0
    before = files(repo)
    result = api.tap("r", command=PRUNE)
    assert result and result.sealed.bytes_read == 0
    assert result.sealed.files_pruned == len(before - files(repo)) >= 3
    assert is_sound()


def test_what_was_there_is_downloaded_once_and_the_kind_is_recognised(repo, nas):
    os.remove("r")
    size = sum((repo / path).stat().st_size for path in files(repo))
    assert api.tap("r", nas, BACKUP).sealed.bytes_read == size
    assert api.tap("r", command=BACKUP).sealed.bytes_read == 0
    assert "restic" in habeas("status", "r", plain=True).out and is_sound()


@pytest.mark.parametrize("cheat", ["drop", "alter"])
def test_a_host_that_spoils_a_write_is_caught(repo, cheat):
    before = files(repo)
    Path("cheat").write_text(cheat)
    done = tap(*BACKUP).expect(3)
    named = {finding["path"] for finding in done.findings}
    assert named == {path for path in files(repo) - before if path.startswith("data/")}
    assert done.summary["command_status"] == 0
    os.remove("cheat")
    assert tap("restic", "list", "locks").status == habeas("audit", "r").status == 3


def test_a_host_that_hides_a_snapshot_is_caught_and_the_prune_is_undone(repo):
    (first,) = os.listdir(repo / "snapshots")
    tap(*BACKUP).expect(0)
    before = files(repo)
    shutil.copytree(repo, "mirror")
    Path("cheat").write_text(f"hide {first}")
    done = tap("restic", "prune").expect(3)
    assert ("missing", f"snapshots/{first}") in done.found and before - files(repo)
    os.remove("cheat")
    habeas("undo", "r").expect(0)
    missing = {path for kind, path in habeas("audit", "r").expect(3).found if kind == "missing"}
    assert missing == before - files(repo)
    habeas("repair", "r", "--from", "mirror").expect(0)
    assert before <= files(repo)
    run(f"restic restore {first} --target back").expect(0)
    assert set(snapshot("back/documents")) >= {"a.bin", "z.bin"}


def test_a_pack_that_is_lost_during_a_prune_is_not_forgotten(repo):
    before = files(repo)
    tap(*BACKUP).expect(0)
    pack = max((p for p in files(repo) - before), key=lambda p: (repo / p).stat().st_size)
    Path("cheat").write_text(f"lose {repo}/{pack}")
    done = tap(*PRUNE)
    assert done.status and ("missing", pack) in done.found
    os.remove("cheat")
    assert habeas("audit", "r").expect(3).found == [("missing", pack)]


def test_a_full_host_fails_the_backup_and_is_not_accused(repo):
    Path("cheat").write_text("full")
    done = tap(*BACKUP).expect(1)
    assert (done.summary["files_tapped"], done.findings) == (0, [])
    os.remove("cheat")
    tap(*BACKUP).expect(0)
    assert is_sound()


@pytest.mark.parametrize("words", [BACKUP, ("restic", "init")])
def test_a_run_on_a_bare_mount_point_changes_nothing_that_is_sealed(repo, words):
    repo.rename("away")
    repo.mkdir()
    assert tap(*words).status
    shutil.rmtree(repo)
    os.rename("away", repo)
    tap(*BACKUP).expect(0)
    assert is_sound()


def _below(pid):
    for child in Path(f"/proc/{pid}/task").glob("*/children"):
        for number in map(int, child.read_text().split()):
            yield number
            yield from _below(number)


def stopped_at(request, words):
    """The processes of a tap whose host waits: Habeas, restic, our ssh and the real one."""
    Path("cheat").write_text(f"stop {request}")
    process = start("tap", "r", "--", *words)
    wait_for(lambda: os.path.exists("stopped") or process.poll() is not None)
    assert process.poll() is None, process.communicate()
    os.remove("stopped")
    return process, [process.pid, *_below(process.pid)]


@pytest.mark.parametrize("victim", ["habeas", "restic", "forwarder", "ssh", "all"])
@pytest.mark.parametrize("stage", ["WRITE", "EXTENDED", "REMOVE"])
def test_a_kill_loses_nothing_and_accuses_nobody(repo, stage, victim):
    words = PRUNE if stage == "REMOVE" else BACKUP
    if words is PRUNE:
        tap(*BACKUP).expect(0)
    process, pids = stopped_at(stage, words)
    if victim == "all":
        os.killpg(process.pid, signal.SIGKILL)
    else:
        os.kill(pids[["habeas", "restic", "forwarder", "ssh"].index(victim)], signal.SIGKILL)
    os.remove("cheat")
    _, err = process.communicate(timeout=100)  # which waits for restic too
    assert process.returncode != 3 and b"Traceback" not in err
    assert process.returncode or stage == "REMOVE"  # restic takes no offence at a pack that stays
    assert habeas("audit", "r").status in (0, 4)
    tap("restic", "-q", "unlock", "--remove-all").expect(0)
    assert is_sound()
    assert victim != "habeas" or len(os.listdir(repo / "snapshots")) == 1 + (words is BACKUP)


def test_an_audit_and_a_seal_may_overlap_a_prune(repo):
    tap(*BACKUP).expect(0)
    process, _ = stopped_at("REMOVE", PRUNE)
    assert habeas("audit", "r").status in (0, 4)
    habeas("seal", "r").expect(0)
    os.remove("cheat")
    assert process.wait(100) == 0, process.communicate()
    assert is_sound()


def test_two_clients_at_once(repo):
    make_tree("others", {"other": 400_000})
    both = [
        start("tap", "r", "--wait=1m", "--", *BACKUP[:-1], one) for one in ("documents", "others")
    ]
    untapped = subprocess.Popen(BACKUP)
    assert [process.wait(100) for process in both] == [0, 0], [p.communicate() for p in both]
    assert untapped.wait(100) == 0
    habeas("seal", "r").expect(0)
    assert len(os.listdir(repo / "snapshots")) == 4 and is_sound()


def test_recovery_data_and_escrow_are_renewed(repo, nas):
    api.protect("r", "recovery", size="100%")
    habeas("escrow", "r", "--key-file=key").expect(0)
    before = files(repo)
    tap(*BACKUP).expect(0)
    os.remove("r")
    habeas("escrow", "r", "--key-file=key", "--from", nas).expect(0)
    (repo / next(p for p in files(repo) - before if p.startswith("snapshots/"))).unlink()
    habeas("repair", "r", "--recovery=recovery").expect(0)
    assert is_sound()
