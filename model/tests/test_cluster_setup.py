"""A Dask cluster that lacks duomap somewhere is a missing tool."""

import subprocess
import sys
import threading
import time

import pytest

pytestmark = pytest.mark.slow

SWEEP = ("sweep", "--config", "small", "--format", "u=3:4", "--snr", 10, "--tones", 50, "--prior", "none")
NODE = """
import asyncio, sys
if sys.argv[1] == "False":
    sys.modules["duomap"] = None
from distributed import Scheduler, Worker

async def main():
    place = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    node = Worker(sys.argv[2], nthreads=1, **place) if sys.argv[2] else Scheduler(port=0, **place)
    async with node:
        print(node.address, flush=True)
        await node.finished()

asyncio.run(main())
"""


@pytest.fixture
def start(require, tmp_path):
    """start(has_duomap) starts a scheduler, and start(has_duomap, scheduler) a worker. Gives its address."""
    require(module="distributed")
    processes = []

    def node(has_duomap, scheduler=""):
        command = [sys.executable, "-c", NODE, str(has_duomap), scheduler]
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        )
        return processes[-1].stdout.readline().decode().strip()

    yield node
    for process in processes:
        process.kill()
        process.communicate()


def refusal(cli, scheduler):
    run = cli(*SWEEP, "--scheduler", scheduler, "--json", status=2)
    assert "Traceback" not in run.stderr
    assert "\n" not in run.json["error"]
    return run.json["error"]


def test_a_scheduler_without_duomap(cli, start):
    scheduler = start(False)
    assert f"duomap is not installed on the scheduler {scheduler}" in refusal(cli, scheduler)


def test_a_worker_without_duomap(cli, start):
    scheduler = start(True)
    start(True, scheduler)
    worker = start(False, scheduler)
    assert f"duomap is not installed on the worker {worker}" in refusal(cli, scheduler)


def test_a_worker_without_duomap_that_joins_later(cli, start):
    scheduler = start(True)
    late = threading.Thread(target=lambda: (time.sleep(2), start(False, scheduler)))
    late.start()
    try:
        assert "duomap is not installed on the worker" in refusal(cli, scheduler)
    finally:
        late.join()
