"""Small tables for terminals, notebooks and reports. Whatever is in them stays text."""

import html
import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from rich.cells import cell_len

from adaptsim.files.text import printable


@dataclass(frozen=True)
class Table:
    title: str
    headings: list[str]
    rows: list[list[str]]
    remarks: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        lines = [[printable(cell).replace("\n", " ") for cell in row] for row in (self.headings, *self.rows)]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = [
            "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)).rstrip()
            for row in lines
        ]
        return "\n".join(filter(None, [printable(self.title), *body, *map(printable, self.remarks)]))

    def html(self) -> str:
        """The table and its remarks, without the title."""

        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        table = f"<table><thead>{row(self.headings, 'th')}</thead><tbody>{body}</tbody></table>"
        remarks = "".join(f"<p>{html.escape(remark)}</p>" for remark in self.remarks)
        return f'<div style="overflow-x: auto">{table}</div>{remarks}'


def number(value: Any, digits: int = 3) -> str:
    """A number to so many digits, text as it is, and a dash for what is missing."""
    if isinstance(value, str):
        return value
    return "-" if value is None or math.isnan(abs(value)) else f"{value:.{digits}g}"


def json_text(value: Any, indent: int | None = 2) -> str:
    """Strict JSON: arrays become lists, a complex number becomes [real, imaginary], and what is not finite null."""

    def strict(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return strict(item.tolist())
        if isinstance(item, dict):
            return {key: strict(part) for key, part in item.items()}
        if isinstance(item, complex):
            item = item.real, item.imag
        if isinstance(item, list | tuple):
            return list(map(strict, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value), indent=indent, allow_nan=False)
