import os
import subprocess
import zlib
from pathlib import Path

import pytest
from support import need
from support.files import flip, make_tree, noise, snapshot
from support.run import habeas

pytestmark = pytest.mark.slow

SIZE = 5 * 2**20 + 3
FILL = ["b", "--size", str(SIZE)]


@pytest.fixture
def device():
    make_tree(".", {"backing": bytes(2**23)})
    made = subprocess.run(
        [need("losetup"), "-f", "--show", "backing"], capture_output=True, text=True
    )
    if made.returncode:
        pytest.skip(f"no loop device: {made.stderr}")
    yield made.stdout.strip()
    subprocess.run([need("losetup"), "-d", made.stdout.strip()], check=True)


@pytest.mark.main_path
def test_a_fill_is_random_and_audits_past_the_cache(on_disk, location, bad_disk):
    direct = bad_disk("needs-direct", "/copy")
    run = habeas("fill", location, *FILL, "--count", "4", env=direct).expect(0)
    assert (run.summary["bytes_proven"], run.summary["tokens_left"]) == (SIZE, 3)
    assert len(zlib.compress(Path("copy").read_bytes(), 1)) > SIZE
    assert sorted(os.listdir()) == ["b", "copy"] and os.path.getsize("b") < 16_384
    habeas("audit", "b", env=direct).expect(0)
    flip("copy", SIZE - 1)
    habeas("audit", "b").expect(3)


def test_the_image_is_installed_over_the_filler_and_proven():
    make_tree(".", {"image": 3_000_001})
    assert (
        habeas("fill", "host:copy", *FILL, "--then-install", "image").expect(0).summary["installed"]
    )
    assert Path("copy").read_bytes() == Path("image").read_bytes()
    assert habeas("audit", "b").expect(0).summary["bytes_proven"] == 3_000_001


@pytest.mark.parametrize("fault", ["drop-16", "wrap"])
def test_a_host_that_does_not_keep_it_all_fails_and_gets_no_image(bad_disk, fault):
    make_tree(".", {"image": 1000, "far": None})
    env = bad_disk(fault, "/far/", 2**22)
    run = habeas("fill", "host:far/f", *FILL, "--then-install", "image", env=env).expect(3)
    assert not run.summary["installed"]
    assert noise(1000, "image")[16:] not in Path("far/f").read_bytes()


def test_a_host_without_the_room_keeps_no_half_filler(bad_disk):
    os.mkdir("far")
    habeas("fill", "host:far/f", *FILL, env=bad_disk("full", "/far/", 2**22)).expect(4, "No space")
    assert snapshot(".") == {"far": None}


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["mine", *FILL], 2),
        (["host:mine", *FILL], 2),
        (["folder", *FILL], 2),
        (["new", "mine", "--size", "1"], 2),
        (["new", "b", "--size", "0"], 2),
        (["new", "b", "--size", "9", "--then-install", "mine"], 2),
        (["new", *FILL, "--then-install", "none"], 1),
        (["new", *FILL, "--device", "other"], 2),
        (["mine", *FILL, "--device", "mine"], 4),
        (["host:new", *FILL, "--remote-command", "habeas serve --stdio #"], 4),
    ],
)
def test_nothing_that_exists_is_touched(arguments, status):
    make_tree(".", {"mine": 100, "folder": None})
    before = snapshot(".")
    habeas("fill", *arguments).expect(status)
    assert snapshot(".") == before


@pytest.mark.parametrize("static", [False, True])
def test_a_block_device(device, static, static_prover, monkeypatch):
    monkeypatch.setenv("STATIC_PROVER", static_prover if static else "")
    make_tree(".", {"image": 70_001})
    habeas("fill", f"host:{device}", *FILL).expect(2, "--device")
    habeas("fill", f"host:{device}", "b", "--size", "9M", "--device", device).expect(4, "only")
    assert not any(Path("backing").read_bytes())
    habeas("fill", f"host:{device}", *FILL, "--device", device, "--then-install", "image").expect(0)
    written = Path("backing").read_bytes()
    assert written[:70_001] == noise(70_001, "image") and any(written[SIZE - 16 : SIZE])
    assert not any(written[SIZE:])
    habeas("audit", "b").expect(0)
    flip("backing", 70_000)
    habeas("audit", "b").expect(3)


def test_a_mounted_device_is_refused(device):
    subprocess.run([need("mkfs.ext4"), "-q", device], check=True)
    os.mkdir("mounted")
    subprocess.run(["mount", "-o", "ro", device, "mounted"], check=True)
    try:
        before = Path("backing").read_bytes()
        habeas("fill", device, *FILL, "--device", device).expect(4, "mounted")
        remote = [f"host:{device}", *FILL, "--device", device, "--prover", "sent"]
        habeas("fill", *remote).expect(4, "mounted")
        assert Path("backing").read_bytes() == before
    finally:
        subprocess.run(["umount", "mounted"], check=True)
