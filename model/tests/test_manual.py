"""The `sh` and `python` examples of the manual, run in order in an empty folder."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
# A block of text right after a command holds lines that the command must print.
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```$(?:\n\n```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
# Its example needs PyTorch, and so is run by `make test-sionna`.
SIONNA_GUIDE = ROOT / "docs" / "guides" / "sionna.md"
PAGES = [
    page
    for page in [
        ROOT / "README.md",
        ROOT / "docs/tutorial.md",
        ROOT / "docs/python.md",
        ROOT / "docs/export.md",
        *sorted(ROOT.glob("docs/guides/*.md")),
    ]
    if page != SIONNA_GUIDE and EXAMPLE.search(page.read_text("utf-8"))
]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_examples_run(page, tmp_path, monkeypatch, require):
    examples = EXAMPLE.findall(page.read_text("utf-8"))
    if any(re.search("icarus|iverilog", code) for _, code, _ in examples):
        require("iverilog", hint="apt-get install iverilog")
    if any("octave" in code for _, code, _ in examples):
        require("mkoctfile", hint="apt-get install octave octave-dev")
    for source in (path for suffix in ("sv", "v", "py") for path in page.parent.glob(f"*.{suffix}")):
        shutil.copy(source, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {"__name__": "example"}
    for language, code, shown in examples:
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        else:
            done = subprocess.run(["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stdout}{done.stderr}"
            printed = " ".join((done.stdout + done.stderr).split())
            assert [line for line in shown.splitlines() if line not in printed] == [], printed


def test_the_guides_own_bench_is_short():
    assert len((ROOT / "docs/guides/bus_bench.py").read_text("utf-8").splitlines()) < 60


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))], ids=page_name
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_anchors_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
        return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}

    links = [
        (page.parent / target if target else page, anchor)
        for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
        for target, anchor in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if link[1] not in anchors(link[0])] == []
