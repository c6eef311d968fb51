import subprocess
import sys

import pytest
from support import HERE, LONG, need
from support.model import run_trees

pytestmark = pytest.mark.slow

TREES, SHARES = (10_000, 50) if LONG else (48, 4)


@pytest.mark.parametrize("share", range(SHARES))
def test_no_false_pass_and_no_false_accusation(share):
    run_trees(range(share, TREES, SHARES))


# The last two have a remote source that advice must point to, and a killed `forget --kept`.
@pytest.mark.parametrize("seed", range(500) if LONG else [*range(6), 1052, 1073])
def test_a_life_of_100_steps_loses_nothing_and_passes_nothing_false(seed):
    need("cc")
    command = [sys.executable, HERE / "life.py", "100", str(seed)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_odd_disks_of_a_life_are_odd(tmp_path):
    library = tmp_path / "odd_disks.so"
    source = HERE / "living/odd_disks.c"
    subprocess.run([need("cc"), "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    (tmp_path / "odd/Caf\u00e9").mkdir(parents=True)
    (file := tmp_path / "odd/Caf\u00e9/a").write_text("data")
    script = """if True:
        import errno, os

        def error(function, *arguments):
            try:
                function(*arguments)
            except OSError as error:
                return errno.errorcode[error.errno]

        os.chdir("odd")
        os.rename("cafe\\u0301/A", "CAFe\\u0301/b")
        print(*os.listdir("caf\\u00e9"), os.stat(".").st_dev != os.stat(ROOT).st_dev)
        print(error(os.mkdir, "x:y"), error(os.link, "caf\\u00e9/b", "c"))
        print(error(os.symlink, "b", "c"), error(open("caf\\u00e9/B").read))
    """.replace("ROOT", repr(str(tmp_path)))
    odd = {"ODD_DISKS": f"{tmp_path}/odd=curmhs;", "UNREADABLE": f";{file.stat().st_ino};"}
    environment = {"LD_PRELOAD": str(library), "PYTHONUTF8": "1", **odd}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert printed == b"b True\nEINVAL EPERM\nEPERM EIO\n"
