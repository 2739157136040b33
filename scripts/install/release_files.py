"""Stores what a user may keep under model/tests/releases/VERSION: configs, vector sets, Verilog and journals.

Run it for each release. The folders of earlier releases never change: the tests check every later version
against them.
"""

import json
import shutil
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

from duomap import Config, __version__
from duomap.cli import main as duomap
from duomap.config import PRESETS
from duomap.jobs.journal import Journal
from duomap.vectors.stimulus import mixed
from duomap.vectors.tops import Top
from duomap.vectors.writer import write_set
from duomap_rtl.emit import write_rtl

FOLDER = Path(__file__).resolve().parents[2] / "model" / "tests" / "releases" / __version__
# As a person writes one: with a base, an order by name, and only some keys of some formats.
EDITED = """\
base = "lte64"
max_qam = "16QAM"
antennas = 3
lanes = 8
user_bits = 3

[formats]
llr = { width = 10, frac = 3, saturation = "full" }
metric.rounding = "half_even"

[formats.u]
rounding = "toward_zero"
"""
# Besides `small`, the configs whose Verilog is stored.
WITH_VERILOG = {
    "covariance": 'base = "small"\nnoise_input = "covariance"\n',
    "prefixed": 'base = "small"\nprefix = "rx1"\nlanes = 4\nbusy_port = true\n',
    "lean": 'base = "small"\nmax_qam = 64\nwindow = 4\npriors = false\nnoise_input = "factored"\n',
    "gram": 'base = "small"\ninput = "gram"\ndeep_pipeline = true\n',
}
LINK = "link --config small --block 40 --iterations 2 --snr 6,9,12,15 --max-blocks 8"
RUNS = {
    "sweep": "sweep --config small --format u=3:4 --snr 10,20 --qam 16 --prior none --tones 200",
    "link": f"{LINK} --detectors float,fixed",
    "link_ldpc": f"{LINK} --detectors float,mmse --code ldpc --llr s5/1 --estimation-error -25",
    "link_fading": f"{LINK} --detectors float,fixed --channel tdla30 --bler 0.05",
}
TASKS_BEFORE_INTERRUPT = 3


def store_sets() -> None:
    texts = {name: Config.load(name).to_toml() for name in PRESETS} | {"edited": EDITED} | WITH_VERILOG
    for name, text in texts.items():
        path = FOLDER / f"{name}.toml"
        path.write_text(text, "utf-8")
        config, traces = Config.load(path), name == "edited"
        tones = mixed(config, 12 if traces else 48, seed=1)
        write_set(FOLDER / name, Top.of(config), tones, {"kind": "mixed", "seed": 1}, traces)


def store_verilog(work: Path, name: str) -> None:
    write_rtl(Config.load(FOLDER / f"{name}.toml"), work)
    with tarfile.open(FOLDER / f"{name}_rtl.tar.xz", "w:xz") as archive:
        for path in sorted(work.iterdir()):
            # A bare entry has no date and no owner.
            entry = tarfile.TarInfo(path.name)
            entry.size = path.stat().st_size
            with path.open("rb") as file:
                archive.addfile(entry, file)


def store_run(work: Path, name: str, line: str) -> None:
    """The journal of an interrupted run, its command line, and the table that the whole run gives."""
    folder, record = FOLDER / "runs" / name, Journal.record
    arguments = [*line.split(), "--workers", "1"]
    command = arguments[0]

    def record_a_few(journal: Journal, task: str, result: object) -> None:
        record(journal, task, result)
        if len(journal.results) == TASKS_BEFORE_INTERRUPT:
            raise KeyboardInterrupt

    with mock.patch.object(Journal, "record", record_a_few):
        interrupted = duomap([*arguments, "--out", str(work / "part")])
    if (interrupted, duomap([*arguments, "--out", str(work / "whole")])) != (130, 0):
        raise SystemExit(f"duomap {command} did not run as planned")
    folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(work / "part" / f"{command}.journal", folder / f"{command}.journal")
    (folder / "whole.csv").write_text((work / "whole" / f"{command}.csv").read_text("utf-8"), "utf-8")
    (folder / "arguments.json").write_text(json.dumps(arguments) + "\n", "utf-8")


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    store_sets()
    with tempfile.TemporaryDirectory() as work:
        for name in ("small", *WITH_VERILOG):
            store_verilog(Path(work, f"{name}_rtl"), name)
        for name, line in RUNS.items():
            store_run(Path(work, name), name, line)
    print(f"Wrote {FOLDER}")


if __name__ == "__main__":
    main()
