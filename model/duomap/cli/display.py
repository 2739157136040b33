"""What people read. Nothing here takes text as Rich markup, so users' names and paths print as they are."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console


def _console(stderr: bool = False) -> "Console":
    from rich.console import Console

    # A log file has no width to wrap at.
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 1000
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def _printable(text: object) -> str:
    """File names need not be valid in the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return str(text).encode(encoding, "backslashreplace").decode(encoding)


def counted(count: int, noun: str) -> str:
    """As in "1 tone" and "2,000 tones"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def say(text: str, style: str | None = None) -> None:
    """A line of the result. It is never wrapped, so a path or a command in it can be copied."""
    _console().print(_printable(text), style=style, soft_wrap=True)


def note(text: str) -> None:
    """A warning or a sign of life, on stderr."""
    _console(stderr=True).print(_printable(text), style="yellow", soft_wrap=True)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None) -> None:
    """A table of the result."""
    from rich import box
    from rich.table import Table

    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for column in columns:
        grid.add_column(_printable(column), overflow="fold")
    for row in rows:
        grid.add_row(*map(_printable, row))
    if title:
        say(title, "bold")
    _console().print(grid)


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances a bar on stderr. Only a terminal shows the bar."""
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=_console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not sys.stderr.isatty(),
    ) as bar:
        task = bar.add_task(_printable(label), total=total)
        yield lambda steps: bar.advance(task, steps)
