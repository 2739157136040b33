"""`duomap demo`."""

from pathlib import Path

from duomap.cli.outcome import Outcome
from duomap.vectors.reader import open_set


def test_the_demo_simulates_its_own_verilog_on_its_own_vectors(cli):
    run = cli("demo", "--out", "my démo", "--json")
    summary = run.json
    assert all(summary[step]["ok"] for step in ("vectors", "rtl", "verify", "sweep"))
    assert summary["verify"]["tones"] == open_set(Path("my démo/vectors")).tones == 500
    assert (summary["verify"]["mismatches"], summary["verify"]["cycles_per_tone"]) == (0, 8)
    assert Path("my démo/rtl/duomap_top.v").is_file() and Path(summary["sweep"]["report"]).is_file()
    assert "$ duomap verify --config small --rtl 'my démo/rtl' --vectors 'my démo/vectors'" in run.stderr


def test_a_step_that_fails_ends_the_demo(cli, monkeypatch):
    monkeypatch.setattr("duomap.cli.demo.invoke", lambda _, words: Outcome({}, ok=words[0] != "verify"))
    run = cli("demo", "--json", status=1)
    assert list(run.json) == ["ok", "out", "vectors", "rtl", "verify"]
    assert "passed" not in run.stderr


def test_a_missing_compiler_stops_it_before_any_work(cli, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert "apt-get install g++" in cli("demo", status=2).stderr
    assert not list(Path().iterdir())
