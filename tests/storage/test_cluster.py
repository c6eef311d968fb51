"""Sealing and proving on Dask workers."""

import os
import signal
import threading
from contextlib import closing
from functools import partial

import psutil
import pytest
from distributed import Client
from support import free_port
from support.files import flip, make_tree, noise
from support.run import Run, habeas, start, wait_for
from support.servers import running_cluster

from habeas import audit, seal
from habeas.errors import HostError
from habeas.owner.proving import spans
from habeas.receipts.receipt import Receipt
from habeas.storage import cluster_tasks
from habeas.storage.base import OVERLAP, Meter
from habeas.storage.cluster import Clustered
from habeas.storage.cluster_tasks import Place, Task, work
from habeas.storage.local import LocalStorage
from habeas.transport.connect import Reach
from habeas.transport.parsing import parse

pytestmark = pytest.mark.slow


def test_workers_seal_and_prove(cluster):
    make_tree("data", {f"d/{n}": 3000 for n in range(600)} | {"large": 3_000_000})
    assert seal("data", "r", cluster=cluster.address).files == 601
    assert audit("r", "data")
    through = [
        "host:data",
        "--remote-command",
        f"habeas serve --stdio --cluster {cluster.address} #",
    ]
    flip("data/large", 300_000)
    os.remove("data/d/77")
    run = habeas("audit", "r", *through).expect(3)
    assert run.found == [("damaged", "large"), ("missing", "d/77")]
    with Receipt("r") as receipt:
        secret = repr(receipt.head.secret)[2:-1]
    assert not any(secret in log.read_text() for log in cluster.folder.glob("*.log"))


def test_the_test_cluster_stays_on_loopback(cluster):
    sockets = psutil.Process(cluster.workers[0].pid).net_connections()
    assert {found.laddr.ip for found in sockets} == {"127.0.0.1"}


def test_workers_read_a_store(cluster, other_fsspec):
    make_tree(other_fsspec.folder, {"a": 300_000})
    assert seal(other_fsspec.url, "r", cluster=cluster.address)
    assert audit("r", other_fsspec.folder)


def test_a_worker_opens_a_place_once_and_closes_it_by_itself(monkeypatch):
    make_tree("data", {"f": 64})
    opened, closed = [], []

    def reopen():
        opened.append(storage := LocalStorage(os.fsencode(os.path.realpath("data"))))
        storage.close = lambda: closed.append(LocalStorage.close(storage))
        return storage

    place, task = Place(os.urandom(16), reopen), Task([(b"f", 64, 0, 64, 0)], 64, noise(16), None)
    first = work(place, task)
    monkeypatch.setattr(cluster_tasks, "_KEPT_SECONDS", 0)
    assert work(place, task) == first and len(opened) == 1
    wait_for(lambda: closed)


@pytest.fixture
def three_proofs():
    """An audit with a time limit starts with proofs of 1 MiB. Gives what it will find."""
    make_tree("data", dict.fromkeys("abc", 1024**2))
    seal("data", "r")
    flip("data/b", 6400)
    make_tree("data", {"d": 1})
    return [("damaged", "b"), ("extra", "d")]


@pytest.mark.parametrize("way", ["ssh", "https"])
def test_one_audit_has_several_proofs_under_way(cluster, prover, three_proofs, way):
    """While the workers stand still, tasks of more than one proof reach the scheduler."""
    where = ["host:data", "--remote-command", f"habeas serve --stdio --cluster {cluster.address} #"]
    if way == "https":
        where = [prover("--root", ".", "--cluster", cluster.address) + "/data"]

    def points(dask_scheduler):
        tasks = [task.run_spec.args[1] for task in dask_scheduler.tasks.values()]
        return len({getattr(task, "value", task).element for task in tasks})

    with Client(cluster.address, set_as_default=False) as client:
        for worker in cluster.workers:
            worker.send_signal(signal.SIGSTOP)
        try:
            job = start("audit", "--json", "r", *where, "--max-duration", "1h")
            wait_for(lambda: client.run_on_scheduler(points) > 1)
        finally:
            for worker in cluster.workers:
                worker.send_signal(signal.SIGCONT)
    out, err = job.communicate()
    assert Run(job.returncode, out.decode(), err.decode()).expect(3).found == three_proofs


def test_a_server_with_one_place_is_audited_over_one_session(cluster, prover, three_proofs):
    url = prover("--root", ".", "--cluster", cluster.address, "--max-clients", "1")
    habeas("audit", "r", f"{url}/data", "--only", "a").expect(0)  # the server loads Dask
    run = habeas("audit", "r", f"{url}/data", "--max-duration", "1h", "--timeout", "8")
    assert run.expect(3).found == three_proofs


def test_proofs_that_overlap_are_answered_in_order(monkeypatch):
    """The first cannot end before the third has begun."""
    monkeypatch.setattr(spans, "MAX_SPAN_BLOCKS", 16)
    make_tree("data", dict.fromkeys("ace", 16 * 64))
    seal("data", "r", block_size=64)
    flip("data/a", 640)
    prove, third = LocalStorage.proof, threading.Event()

    def held_up(storage, extents, *rest):
        if extents[0][0] == b"e":
            third.set()
        assert third.wait(60)
        return prove(storage, extents, *rest)

    monkeypatch.setattr(LocalStorage, "proof", held_up)
    monkeypatch.setattr(LocalStorage, "offers", [OVERLAP])
    assert audit("r", "data").bytes_proven == 47 * 64
    make_tree("data", dict.fromkeys("bdf", 1))
    found = sorted((finding.kind, finding.path) for finding in audit("r", "data").findings)
    assert found == [("damaged", b"a"), ("extra", b"b"), ("extra", b"d"), ("extra", b"f")]


@pytest.mark.parametrize("is_store", [False, True])
@pytest.mark.parametrize("before", [None, 7])
def test_a_task_in_steps_gives_what_one_read_does(before, is_store):
    make_tree("data", {"a": 1000, "b": 0, "c": 500, "d": 192})
    extents = [(b"a", 1000, 64, 936, 0), (b"b", 0, 0, 0, 0), (b"c", 501, 0, 501, 0)]
    extents += [(b"d", 192, 0, 192, 0), (b"none", 5, 0, 5, 0)]
    folder = os.path.realpath("data")
    with closing(Reach().open(parse(f"local://{folder}" if is_store else folder), b"")) as storage:
        storage.portion = 192 if is_store else 24
        arguments = (extents, 64, Meter(), noise(16))
        whole = storage.tags(*arguments) if before is None else storage.proof(*arguments, before)
        assert Task(extents, 64, noise(16), before).run(storage, Meter()) == whole


@pytest.mark.parametrize("theirs", [{}, {"f": b"mine"}, {"f": b"else"}])
def test_a_worker_that_sees_other_files_gives_no_verdict(cluster, theirs):
    make_tree("here", {"f": b"mine"})
    make_tree("there", theirs)
    here, there = (os.fsencode(os.path.realpath(name)) for name in ("here", "there"))
    storage = Clustered(LocalStorage(here), partial(LocalStorage, there), cluster.address, 60)
    with closing(storage), pytest.raises(HostError, match="same storage"):
        storage.proof([(b"f", 4, 0, 4, 0)], 64, Meter(), noise(16), 0)


def test_a_killed_worker_costs_a_retry(tmp_path):
    make_tree("data", {str(n): 500 for n in range(3000)})
    with running_cluster(tmp_path, 2) as own, Client(own.address, set_as_default=False) as client:
        for worker in own.workers:  # so that the job cannot end before the kill
            worker.send_signal(signal.SIGSTOP)
        job = start("seal", "data", "r", "--cluster", own.address)
        wait_for(lambda: [*map(bool, client.processing().values())] == [True, True])
        own.workers[0].kill()
        own.workers[1].send_signal(signal.SIGCONT)
        assert (job.communicate()[1], job.returncode) == (b"", 0)
        assert audit("r", "data").files_proven == 3000

        own.workers[1].kill()
        options = ["--cluster", own.address, "--timeout", "2"]
        habeas("seal", "data", "r2", *options).expect(4, "no workers")


def test_a_cluster_that_cannot_be_used(sealed):
    nowhere = ["--cluster", f"tcp://127.0.0.1:{free_port()}", "--timeout", "0.5"]
    assert habeas("seal", "data", "new", *nowhere).expect(4, "no Dask").err.count("\n") == 1
    habeas("seal", "host:data", "new", *nowhere).expect(2, "shared folder")
