"""Installs duomap as a user would, in a clean venv outside the checkout, and checks it there.

    python -m scripts.install.check wheel [PYTHON ...]   from a wheel built from the working tree
    python -m scripts.install.check git [PYTHON ...]     from the last commit
    python -m scripts.install.check make [PYTHON ...]    time `make demo` in a fresh clone, pip's cache warm

Every data file of the packages must arrive, the Verilog and the vectors must equal the committed ones byte
for byte, and `duomap demo` must pass.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("model/duomap", "rtl/duomap_rtl", "cocotb_tests/duomap_cosim")
DEMO_SECONDS = 180
# Settings that a new user does not have.
NOT_INHERITED = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE", "DUOMAP_CACHE", "NUMBA_CACHE_DIR")


def run(*command: str | Path, cwd: Path) -> str:
    environment = {name: value for name, value in os.environ.items() if name not in NOT_INHERITED}
    # A build that is already cached would hide a file that the installation lacks.
    environment["XDG_CACHE_HOME"] = str(cwd / "cache")
    environment.setdefault("PIP_CACHE_DIR", str(Path.home() / ".cache" / "pip"))
    done = subprocess.run(command, cwd=cwd, env=environment, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}exit status {done.returncode} from: {' '.join(map(str, command))}")
    return done.stdout


def check_files(checkout: Path, site: Path) -> None:
    for package in (checkout / name for name in PACKAGES):
        for file in package.rglob("*"):
            name = file.relative_to(package.parent)
            if file.is_file() and "__pycache__" not in name.parts and not (site / name).is_file():
                sys.exit(f"{name} is not installed; add it to the package data in pyproject.toml")


def check_same(committed: Path, made: Path, pattern: str) -> None:
    old, new = (
        {file.name: file.read_bytes() for file in folder.glob(pattern)} for folder in (committed, made)
    )
    differing = sorted(name for name in old.keys() | new.keys() if old.get(name) != new.get(name))
    if differing or not old:
        sys.exit(f"{committed} differs from what the installed duomap makes: {', '.join(differing)}")


def check(python: str, requirement: str, checkout: Path, folder: Path) -> None:
    folder.mkdir()
    run(python, "-m", "venv", "venv", cwd=folder)
    pip, duomap = folder / "venv/bin/pip", folder / "venv/bin/duomap"
    quiet = ("--quiet", "--disable-pip-version-check", "--no-compile")
    run(pip, "install", *quiet, "--constraint", checkout / "constraints.txt", requirement, cwd=folder)
    check_files(checkout, next(folder.glob("venv/lib/*/site-packages")))
    run(duomap, "demo", cwd=folder)
    print(f"{python}: the demo passed", flush=True)
    run(duomap, "rtl", "--out", "verilog", cwd=folder)
    check_same(checkout / "rtl/verilog", folder / "verilog", "*.v")
    tones = json.loads((checkout / "vectors/nr256/manifest.json").read_text())["tones"]
    run(duomap, "vectors", "--tones", str(tones), "--out", "vectors", cwd=folder)
    check_same(checkout / "vectors/nr256", folder / "vectors", "*.hex")
    print(f"{python}: the same Verilog and the same vectors", flush=True)


def time_make_demo(python: str, folder: Path) -> None:
    run("git", "clone", "--quiet", ROOT, folder, cwd=folder.parent)
    start, before = time.monotonic(), os.times()
    run("make", "demo", f"PYTHON={python}", "VENV=.venv", cwd=folder)
    seconds, after = time.monotonic() - start, os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    print(f"{python}: make demo took {seconds:.0f} s, and {cpu:.0f} s of CPU time", flush=True)
    if seconds > DEMO_SECONDS:
        sys.exit(f"The target of {DEMO_SECONDS} s is missed.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", choices=("wheel", "git", "make"))
    parser.add_argument("pythons", nargs="*", default=[sys.executable])
    options = parser.parse_args()
    if missing := [python for python in options.pythons if not shutil.which(python)]:
        sys.exit(f"Not found: {', '.join(missing)}. Name the interpreters, as in PYTHONS=/path/to/python3.12")
    with tempfile.TemporaryDirectory(prefix="duomap-install-") as name:
        scratch = Path(name)
        if options.source == "make":
            for number, python in enumerate(options.pythons):
                time_make_demo(python, scratch / f"clone{number}")
            return
        if options.source == "wheel":
            run(sys.executable, "-m", "build", "--outdir", "dist", ROOT, cwd=scratch)
            checkout, requirement = ROOT, str(next(scratch.glob("dist/*.whl")))
        else:
            checkout = scratch / "checkout"
            run("git", "clone", "--quiet", ROOT, checkout, cwd=scratch)
            requirement = f"git+{checkout.as_uri()}"
        for number, python in enumerate(options.pythons):
            check(python, requirement, checkout, scratch / f"user {number}")


if __name__ == "__main__":
    main()
