"""Buckets, HTTPS beside standard input, and one Dask worker beside two."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from unittest.mock import patch

from support.servers import TOKEN, make_certificate, running_cluster, running_prover
from support.stores import (
    KEY,
    SECRET,
    aws_variables,
    bytes_stored,
    keep_versions,
    new_bucket,
    running_rclone,
    running_seaweed,
)

from bench.harness import GIB, MIB, Bench

AUDITORS = 32
LINK = 100  # MiB/s from the store to each worker


def run(bench: Bench) -> None:
    bench.need(openssl="openssl")
    (bench.folder / "buckets/bench").mkdir(parents=True)
    bench.large_file("buckets/bench/0", GIB)
    make_certificate(bench.folder)
    trust = {"HABEAS_TOKEN": TOKEN, "SSL_CERT_FILE": str(bench.folder / "cert.pem")}
    with patch.dict(os.environ, trust):
        _bucket(bench)
        _versioned(bench)
        _https(bench)
        _auditors(bench)
        _cluster_on_a_store(bench)
        _cluster(bench)


def _linked(bench: Bench, folder: str, count: int) -> None:
    """Hard links make a job long enough to time, and still leave it in the page cache."""
    (bench.folder / folder).mkdir()
    for number in range(count):
        os.link(bench.folder / "buckets/bench/0", bench.folder / folder / str(number))


@contextmanager
def s3_at(port: int) -> Iterator[None]:
    others = {name: value for name, value in os.environ.items() if name[:4] != "AWS_"}
    with patch.dict(os.environ, others | aws_variables(port), clear=True):
        yield


def _bucket(bench: Bench) -> None:
    print("A bucket on loopback, 2 objects of 1 GiB")
    _linked(bench, "buckets/bench/data", 2)
    bench.run("habeas seal buckets/bench/data r-bucket --at s3://bench/data")
    # Otherwise this server would hash a whole object for each request.
    with running_rclone(bench.folder, "--etag-hash", "") as port:
        variables = {
            "RCLONE_CONFIG": os.devnull,
            "RCLONE_S3_PROVIDER": "Rclone",
            "RCLONE_S3_ENDPOINT": f"http://127.0.0.1:{port}",
            "RCLONE_S3_ACCESS_KEY_ID": KEY,
            "RCLONE_S3_SECRET_ACCESS_KEY": SECRET,
        }
        with s3_at(port), patch.dict(os.environ, variables):
            commands = {
                "audit --download": "habeas audit r-bucket --download",
                "rclone cat": "rclone cat :s3:bench/data >/dev/null",
            }
            runs = bench.race(commands, rounds=3)
    bench.speed(runs, "audit --download", "rclone cat", least=0.9)


def _versioned(bench: Bench) -> None:
    print("\nA versioned bucket in SeaweedFS, 256 MiB and 200 small files; then an edit of 32 MiB")
    size = bench.small_files("mixed", 200) + 256 * MIB
    bench.large_file("mixed/large", 224 * MIB)
    bench.large_file("mixed/edited", 32 * MIB)
    (folder := bench.folder / "seaweed").mkdir()
    with running_seaweed(folder) as port, s3_at(port), closing(new_bucket()) as bucket:
        keep_versions(bucket)
        bench.run(f"habeas put mixed r-mixed s3://{bucket.name}")
        stored = bytes_stored(bucket)
        bench.report("put: bytes stored over the data", stored / size, most=1)
        bench.large_file("mixed/edited", 32 * MIB)
        bench.run("habeas put r-mixed")
        added = (bytes_stored(bucket) - stored) / (32 * MIB)
        bench.report("put of an edit: bytes stored over the file", added, most=1)


def _https(bench: Bench) -> None:
    print("\nA prover on loopback, 4 GiB")
    _linked(bench, "four", 4)
    bench.run("habeas seal four r-four")
    with running_prover(bench.folder, "--root", bench.folder) as url:
        commands = {
            "HTTPS": f"habeas audit r-four {url}/four",
            "standard input": "habeas audit r-four host:four",
        }
        runs = bench.race(commands)
    ratio = runs["HTTPS"].seconds / runs["standard input"].seconds
    bench.report("HTTPS: time over standard input", ratio, most=1.15)


def _auditors(bench: Bench) -> None:
    print(f"\n{AUDITORS} auditors at once, half of them of a damaged copy, 256 MiB each")
    bench.large_file("good", 256 * MIB)
    bench.run("habeas seal good r-good && cp good bad")
    with open(bench.folder / "bad", "r+b") as file:
        os.pwrite(file.fileno(), bytes([os.pread(file.fileno(), 1, MIB)[0] ^ 1]), MIB)
    with running_prover(bench.folder, "--root", bench.folder) as url:
        names = ["good", "bad"] * (AUDITORS // 2)
        audits = [
            subprocess.Popen(
                ["habeas", "audit", "--json", "r-good", f"{url}/{name}"],
                cwd=bench.folder,
                stdout=subprocess.PIPE,
            )
            for name in names
        ]
        right = busy = 0
        for name, audit in zip(names, audits, strict=True):
            lines = list(map(json.loads, audit.communicate()[0].splitlines()))
            ranges = [line.get("ranges") for line in lines if line["type"] == "finding"]
            expected = (0, []) if name == "good" else (3, [[[MIB, MIB + MIB // 4]]])
            right += (audit.returncode, ranges) == expected
            busy += audit.returncode == 4 and "busy" in lines[0].get("detail", "")
    bench.report("told that the server is busy", busy)
    bench.report("right verdicts, or busy", right + busy, least=AUDITORS)


def _cluster_on_a_store(bench: Bench) -> None:
    """Each worker has a server of its own for the one bucket, so that no core sets the pace."""
    print(f"\nA cluster whose workers each get {LINK} MiB/s from a bucket: an audit of 5 GiB")
    _linked(bench, "buckets/bench/slow", 5)
    bench.large_file("buckets/bench/slow/small", MIB)
    bench.run("habeas seal buckets/bench/slow r-slow")
    runs = {}
    with ExitStack() as stack:

        def server(*options: str) -> int:
            return stack.enter_context(running_rclone(bench.folder, "--etag-hash", "", *options))

        stack.enter_context(s3_at(server()))
        cluster = stack.enter_context(running_cluster(bench.folder, 0))
        options = ("--root", "s3://bench", "--cluster", cluster.address)
        url = stack.enter_context(running_prover(bench.folder, *options))
        for workers in ("one worker", "two workers"):
            cluster.add_worker(aws_variables(server("--bwlimit", f"{LINK}M", "--buffer-size", "0")))
            audit = f"habeas audit r-slow {url}/slow"
            bench.run(f"{audit} --only small")  # the server loads Dask
            runs[name := f"limited store, {workers}"] = bench.run(audit)
            bench.report(f"{name}: seconds", runs[name].seconds)
    one, two = (run.seconds for run in runs.values())
    bench.report("limited store: speed of two workers over one", one / two, least=1.8)


def _cluster(bench: Bench) -> None:
    print("\nA cluster on the page cache: an audit of 32 GiB through serve, and a seal of 128 GiB")
    _linked(bench, "wide", 32)
    _linked(bench, "wider", 128)
    bench.run("habeas seal wide r-wide")
    runs = {}
    with running_cluster(bench.folder, 0) as cluster:
        options = ("--root", bench.folder, "--cluster", cluster.address)
        with running_prover(bench.folder, *options) as url:
            for workers in ("one worker", "two workers"):
                cluster.add_worker()
                runs |= bench.race(
                    {f"audit, {workers}": f"habeas audit r-wide {url}/wide"}, rounds=3
                )
                seal = f"rm -f r; habeas seal wider r --cluster {cluster.address}"
                runs |= bench.race({f"seal, {workers}": seal}, rounds=1)
    for job in ("seal", "audit"):
        bench.speed(runs, f"{job}, two workers", f"{job}, one worker", least=1.6)
