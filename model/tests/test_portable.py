"""Every job that needs no simulator, in a Python without the names that Windows lacks. It is not Windows."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

# Worker processes read it too. It comes last in `site`, and `subprocess` has its own use for these names.
WITHOUT_POSIX = """
import os, signal, subprocess, sys
for name in ("fcntl", "resource", "termios", "pwd", "grp"):
    sys.modules[name] = None
for name in ("SIGHUP", "SIGKILL", "SIGPIPE", "SIGQUIT", "SIGALRM", "SIGUSR1"):
    delattr(signal, name)
for name in ("fork", "killpg", "setsid", "sched_getaffinity", "O_DIRECTORY"):
    delattr(os, name)
posix_open = os.open
def open_no_folder(path, flags, *more, **named):
    if os.path.isdir(path) and "shutil" not in sys._getframe(1).f_code.co_filename:
        raise PermissionError(13, "Permission denied", path)
    return posix_open(path, flags, *more, **named)
os.open = open_no_folder
"""
SMALL = "--config=small --set=max_qam=4"
JOBS = [
    f"info {SMALL}",
    f"rtl {SMALL}",
    *[f"vectors {SMALL} --tones=9 --out=set"] * 2,
    "compare set/expected.hex --vectors=set",
    f"detect h.npz {SMALL}",
    f"sweep {SMALL} -f u=3,4 --snr=5 --tones=20 --workers=2",
    f"link {SMALL} --code=ldpc --block=128 --snr=5 --max-blocks=16 --workers=1",
    f"export {SMALL} --tones=2",
]


@pytest.fixture
def python(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(WITHOUT_POSIX)
    paths = os.pathsep.join(filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")]))
    names = {"PYTHONPATH": paths, "PYTHONIOENCODING": "cp1252", "TMPDIR": str(tmp_path)}

    def run(*words):
        done = subprocess.run(
            [sys.executable, *words], cwd=tmp_path, env=os.environ | names, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode("cp1252")
        return done.stdout.decode("cp1252")

    assert run("-c", "import signal; print(hasattr(signal, 'SIGHUP'))") == "False\n"
    return run


def test_help_and_imports(python):
    assert "Exit status" in python("-m", "duomap", "--help")
    python("-c", "import duomap.link, duomap_cosim; duomap_cosim.Scoreboard('small')")


@pytest.mark.slow
def test_the_jobs(python, tmp_path):
    np.savez(tmp_path / "h.npz", h=np.eye(2))
    python("-c", f"from duomap.cli import main\nfor job in {JOBS}: assert main(job.split()) == 0, job")
    assert Path(tmp_path, "duomap-out/link/link.csv").is_file()
    assert not list(tmp_path.rglob("*.journal"))
