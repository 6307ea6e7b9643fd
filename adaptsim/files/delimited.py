"""A table from lines of text."""

import io
import re

import pandas as pd

from adaptsim.files.cells import MISSING, interpret, is_value
from adaptsim.files.layout import COMMENT, Layout, find_layout, split

MAX_COLUMNS = 10_000


def parse_table(text: str, decimal: str | None) -> pd.DataFrame:
    """The table in `text`, indexed by line number. Blank lines, comments and a closing remark are left out."""
    if not text.isascii():
        for odd, plain in (("−", "-"), ("\xa0", " "), ("\u202f", " "), ("\u2009", " "), ("\u200b", ""), ("\ufeff", "")):
            text = text.replace(odd, plain)
    lines = text.split("\n")
    layout = find_layout(lines)
    if layout.width > MAX_COLUMNS:
        raise ValueError(f"it has over {MAX_COLUMNS:,} columns: put each signal in a column, with time running down")
    kept = [
        i
        for i in range(layout.start, len(lines))
        if lines[i][:1].isdigit() or (lines[i].strip(' \t,;|"') and not COMMENT.match(lines[i]))
    ]
    while not any(is_value(cell) or cell in MISSING - {""} for cell in split(lines[kept[-1]], layout.separator)):
        kept.pop()
    usual = "," if layout.has_decimal_commas else "." if layout.has_decimal_points else None
    table = _read(lines, kept, layout, decimal or usual)
    for j in table:
        if table[j].dtype.kind not in "iuf":
            table[j] = interpret(table[j], decimal, usual or ("," if layout.separator == ";" else None))
    names = [*layout.names, *[""] * (layout.width - len(layout.names))]
    return table.set_axis([name or str(j) for j, name in enumerate(names, 1)], axis=1)


def _read(lines: list[str], kept: list[int], layout: Layout, decimal: str | None) -> pd.DataFrame:
    separator, width = layout.separator, layout.width
    rows = [lines[i].rstrip(f" \t{separator}") for i in kept]
    try:
        table = pd.read_csv(
            # A full first row keeps pandas from taking a longer one for the table's width.
            io.BytesIO("\n".join([separator.join("0" * width), *rows]).encode()),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            decimal="," if decimal == "," else ".",
            na_values=list(MISSING),
            skipinitialspace=True,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        if found := re.search(r"in line (\d+), saw (\d+)", str(error)):
            raise ValueError(
                f"line {kept[int(found[1]) - 2] + 1} has {found[2]} cells, but the table has {width}"
            ) from None
        table = pd.DataFrame()
    if len(table) != len(kept):
        line = next((i for i in kept if lines[i].count('"') % 2), kept[0])
        raise ValueError(f"line {line + 1} opens a quotation that it does not close")
    table.index = pd.Index(kept) + 1
    if separator == " ":
        for line in table.index[:-1][table[width - 1].isna()[:-1]]:
            if len(split(lines[line - 1], " ")) < min(width, len(split(lines[kept[-1]], " "))):
                raise ValueError(f"line {line} lacks a cell, and spaces do not show which: write NaN in its place")
    return table
