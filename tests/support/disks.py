"""Real file systems, mounted inside a test's folder. They need root."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from support import need


class Disks:
    def __init__(self, stack):
        self._stack = stack

    def tmpfs(self, folder, size="16m"):
        self._mount(folder, [need("mount"), "-t", "tmpfs", "-o", f"size={size}", "tmpfs"])

    def bind(self, other, folder):
        self._mount(folder, [need("mount"), "--bind", other])

    def exfat(self, folder):
        image = os.path.abspath(f"{folder}.image")
        with open(image, "wb") as file:
            file.truncate(16 * 2**20)
        _run(need("mkfs.exfat"), image)
        device = _run(need("losetup"), "--find", "--show", image).strip()
        self._stack.callback(_run, need("losetup"), "--detach", device)
        self._mount(folder, [need("mount.exfat-fuse"), device])

    def unmount(self, folder):
        if os.path.abspath(folder) in Path("/proc/mounts").read_text().split():
            _run("umount", "--lazy", folder)  # a host's process may still be ending

    def _mount(self, folder, command):
        os.makedirs(folder, exist_ok=True)
        _run(*command, folder)
        self._stack.callback(self.unmount, os.path.abspath(folder))


def _run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.fixture
def disks():
    if os.geteuid():
        pytest.skip("mounting needs root")
    with ExitStack() as stack:
        yield Disks(stack)
