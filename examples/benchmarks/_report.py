"""What a benchmark measured, and how that gets into the manual.

A page holds ``<!--=name-->`` and ``<!--/-->`` where a table or a value belongs, and whatever
stands between them is replaced. Give a table's pair a line of its own. Keep a value's pair off the
start of a line, where Markdown would take the whole line for HTML.
"""

import re
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

SLOT = re.compile(r"<!--=([\w.-]+)-->(.*?)<!--/-->", re.S)


class Report:
    """Tables, values and figures by name; each is printed as it arrives."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self.figures: dict[str, Any] = {}

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Add a table. Floats get three significant digits; pass strings for anything else."""
        head, *body = (f"| {' | '.join(map(_format, row))} |" for row in [header, *rows])
        self.value(name, "\n".join(["\n", head, "|" + "---|" * len(header), *body, "\n"]))

    def value(self, name: str, value: object) -> None:
        """Add a figure that stands in a sentence."""
        self.texts[name] = _format(value)
        print(f"{name}: {self.texts[name]}", flush=True)

    def figure(self, name: str, figure: Any) -> None:
        """Add a Matplotlib figure, which becomes docs/_static/name.png."""
        self.figures[name] = figure

    def write(self, root: Path) -> None:
        """Save the figures, and fill the slots in the README and the manual under ``root``."""
        for name, figure in self.figures.items():
            figure.savefig(root / "docs" / "_static" / f"{name}.png", dpi=90, bbox_inches="tight")
        for page in pages(root):
            old = page.read_text("utf-8")
            new = SLOT.sub(lambda m: f"<!--={m[1]}-->{self.texts.get(m[1], m[2])}<!--/-->", old)
            if new != old:
                page.write_text(new, "utf-8")


def pages(root: Path) -> list[Path]:
    """List the pages that may hold slots."""
    return [*root.glob("README.md"), *sorted(root.glob("docs/**/*.md"))]


def _format(cell: object) -> str:
    if isinstance(cell, Integral) or not isinstance(cell, Real):
        return str(cell)
    return f"{cell:.0f}" if abs(cell) >= 99.95 else f"{cell:#.3g}"
