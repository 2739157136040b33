"""Tables and plots as CSV, JSON and one self-contained HTML page. Users' text stays text in each."""

import base64
import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from duomap import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]
_OPEN_ROWS = 30


@dataclass(frozen=True)
class Section:
    """A heading, a paragraph, figures and a table. A long table starts folded, unless it `is_open`."""

    title: str
    text: str = ""
    figures: Sequence["Figure"] = ()
    table: Rows = ()
    is_open: bool = False


@dataclass(frozen=True)
class Page:
    """A report. `facts` are the settings of the run, shown under the summary."""

    title: str
    summary: str
    facts: Mapping[str, Any] = field(default_factory=dict)
    sections: Sequence[Section] = ()

    def write(self, folder: Path) -> None:
        """report.html, which has no script and nothing to fetch, and each of its figures as an SVG file."""
        images = {}
        for section in self.sections:
            for number, plot in enumerate(section.figures, 1):
                name = "-".join(re.findall(r"[a-z0-9]+", section.title.lower())) + f"-{number}" * (number > 1)
                (folder / f"{name}.svg").write_bytes(svg := _svg(plot))
                images[plot] = "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("duomap.jobs"), autoescape=True, undefined=jinja2.StrictUndefined
        )
        environment.filters.update(cell=cell, image=images.get, columns=_columns)
        template = environment.get_template("report.html")
        html = template.render(page=self, version=__version__, open_rows=_OPEN_ROWS)
        (folder / "report.html").write_text(html, "utf-8", "backslashreplace")


def figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.8, 3.2), **shared: Any
) -> tuple["Figure", list[Any]]:
    """A figure and a flat list of its panels, each of `size` inches. It needs no display."""
    from matplotlib.figure import Figure

    whole = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    panels = list(whole.subplots(rows, columns, squeeze=False, **shared).flat)
    for panel in panels:
        panel.grid(alpha=0.3, linewidth=0.5)
        panel.spines[["top", "right"]].set_visible(False)
    return whole, panels


def cell(value: object) -> str:
    """A value as a reader wants it: three significant digits, and a dash for none."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:,.0f}" if 999 < abs(value) < 1e9 else f"{value:.3g}"
    return str(value)


def csv_text(rows: Rows) -> str:
    """The rows at full precision. Text that a spreadsheet would run as a formula gets a leading quote."""

    def inert(value: object) -> object:
        risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if risky else value

    text = io.StringIO()
    writer = csv.writer(text)
    columns = _columns(rows)
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def json_text(value: object) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    finite = json.loads(json.dumps(value), parse_constant=lambda _: None)
    return json.dumps(finite, indent=1) + "\n"


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(column for row in rows for column in row))


def _svg(plot: "Figure") -> bytes:
    """The same bytes on every run."""
    import matplotlib

    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "duomap"}):
        plot.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()
