"""A table that a command makes stands in the docs between `<!-- generated: NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"


def filled(page: Path, blocks: Mapping[str, str]) -> str:
    """The page's text with these blocks renewed, and any others as they are."""
    return re.sub(
        r"(?s)(<!-- generated: (.*?) -->\n).*?<!-- end -->",
        lambda match: f"{match[1]}{blocks[match[2]]}\n<!-- end -->" if match[2] in blocks else match[0],
        page.read_text("utf-8"),
    )


def publish(page: str, blocks: Mapping[str, str]) -> None:
    """Prints the blocks, and puts them into a page of the docs."""
    print(*blocks.values(), sep="\n\n", flush=True)
    (DOCS / page).write_text(filled(DOCS / page, blocks), "utf-8")


def block(page: str, name: str) -> str:
    after = (DOCS / page).read_text("utf-8").split(f"<!-- generated: {name} -->\n")[1]
    return after.split("<!-- end -->")[0].strip()


def with_rows(page: str, name: str, new: str) -> str:
    """A block's table, with the rows of the table `new` in place of those that have the same first cell."""
    lines = [*block(page, name).splitlines(), *new.splitlines()]
    return "\n".join({line.split("|")[1]: line for line in lines}.values())


def table(page: str, name: str) -> dict[str, dict[str, str]]:
    """A block's table, by each row's first cell and then by heading, without backticks."""
    lines = [line.replace("`", "") for line in block(page, name).splitlines() if line.startswith("|")]
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0]: dict(zip(header, row, strict=True)) for row in rows}
