"""Finding the table in a text file: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from adaptsim.files.cells import MISSING, is_value

SAMPLE_LINES = 1000
COMMENT = re.compile(r"\s*(?:#(?!N/?[AV]|DIV|VALUE|NUM|REF)|%|//|!)+")
_SEPARATORS = ("\t", ";", "|", ",", " ")
_SYMBOL = (
    r"[kMmµμunch]?(?:s|secs?|seconds?|min|h|Hz|V|volts?|A|W|K|[°º]?[CF]|deg ?[CF]?|°|rad|rpm|Pa|bar|psi|Nm?|m|g|[lL]|%)"
)
_UNIT = re.compile(rf"[\[(].*[\])]|[-=_:]*|1|{_SYMBOL}(?:\^?\d)?(?:[/*·]{_SYMBOL}(?:\^?\d)?)*|\w+/\w+")

Rows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Layout:
    """`separator` " " stands for any run of white space. `start` is the index of the first line of data."""

    separator: str
    start: int
    names: list[str]
    width: int
    has_decimal_commas: bool
    has_decimal_points: bool


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def find_layout(lines: list[str]) -> Layout:
    head = [(i, line[:100_000]) for i, line in enumerate(lines[:SAMPLE_LINES]) if line.strip(' \t,;|"')]
    content = [(i, line) for i, line in head if not COMMENT.match(line)]
    separator = max(_SEPARATORS, key=lambda mark: _score([split(line, mark) for _, line in content[-60:]]))
    rows = [(i, _trimmed(split(line, separator))) for i, line in content]
    filled = [cells for _, cells in rows if any(map(is_value, cells))]
    counts = Counter(j for cells in filled for j, cell in enumerate(cells) if is_value(cell))
    numeric = sorted(j for j, count in counts.items() if 2 * count > len(filled))
    if not numeric:
        raise ValueError(f"no table of numbers starts within its first {SAMPLE_LINES} lines")
    start = _first_row(rows, numeric)
    body = [cells for i, cells in rows if i >= start]
    width = Counter(map(len, body)).most_common(1)[0][0]
    names = _header([(i, line) for i, line in head if i < start], separator, numeric, width)
    if not names and separator == ",":
        _refuse_bare_decimal_commas([row for row in rows if row[0] < start], body, width)
    values = [cell for cells in body for cell in cells if ":" not in cell]
    return Layout(
        separator,
        start,
        names,
        max(len(names), width),
        any(
            re.fullmatch(r"[+-]?(0,\d+|\d*,(\d\d?|\d{4,})|\d{4,},\d+|[\d.]+\.\d{3},\d+)([eE].*)?", cell)
            for cell in values
        ),
        any(re.fullmatch(r"[+-]?\d*\.\d+([eE].*)?", cell) for cell in values),
    )


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((j + 1 for j, cell in enumerate(cells) if cell), default=0)]


def _score(rows: list[list[str]]) -> float:
    """How much a separator makes the lines look like a table: cells that are values, in rows of one length."""
    rows = [cells for cells in rows if any(map(is_value, cells))]
    if not rows:
        return 0.0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    cells = [cell for row in rows for cell in row if cell not in MISSING]
    share = sum(map(is_value, cells)) / len(cells)
    return round(share * (len(rows) + count) * (1.0 if width > 1 else 0.1), 6)


def _is_text(cells: list[str], numeric: list[int]) -> bool:
    """Whether a row has a word, and next to no values, where the table has numbers."""
    own = [cells[j] for j in numeric if j < len(cells)]
    return any(cell not in MISSING and not is_value(cell) for cell in own) and 2 * sum(map(is_value, own)) < len(own)


def _first_row(rows: Rows, numeric: list[int]) -> int:
    def is_data(cells: list[str]) -> bool:
        return len(cells) > numeric[-1] and all(is_value(cells[j]) or cells[j] in MISSING for j in numeric)

    settled = next((at for at in range(len(rows)) if all(is_data(cells) for _, cells in rows[at : at + 3])), len(rows))
    # Rows before that may have a typo or a missing cell. They are still data, unless a line of text follows them.
    after_text = max((at + 1 for at in range(settled) if _is_text(rows[at][1], numeric)), default=0)
    for i, cells in rows[after_text:]:
        if not "".join(cells).strip("-–—"):  # a rule, or units for columns that have none
            continue
        first = cells[numeric[0]] if len(cells) > numeric[0] else "short"
        is_full, looks_like_data = len(cells) > numeric[-1], is_value(first) or first in MISSING
        if (looks_like_data or is_full) if after_text else (looks_like_data and is_full):
            return i
    raise ValueError("its rows of numbers do not line up in columns")


def _header(above: list[tuple[int, str]], separator: str, numeric: list[int], width: int) -> list[str]:
    """The names in the last line above the data that has one for each column and is not a line of units."""
    for commented in (False, True):
        found = []
        for _, line in above:
            if bool(COMMENT.match(line)) == commented:
                line = COMMENT.sub("", line, count=1) if commented else line
                forms = [_trimmed(split(line, separator))]
                if separator == " " or commented:
                    forms += [re.split(r"\s{2,}|\t", line.strip()), re.findall(r"[^\s,;]+(?: [\[(].*?[\])])?", line)]
                exact = separator == " " or commented
                found += [cells for cells in forms if len(cells) == width or (not exact and len(cells) > numeric[-1])][
                    :1
                ]
        while len(found) > 1 and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in found[-1]) >= len(found[-1]):
            units = found.pop()
            if not found[-1][numeric[0]].endswith((")", "]")) and re.fullmatch(
                r"[\[(]?([mµμun]s|min|h)[\])]?", units[numeric[0]]
            ):
                found[-1][numeric[0]] += f" ({units[numeric[0]].strip('[]()')})"  # a time column needs its unit
        if found:
            return found[-1]
    return []


def _refuse_bare_decimal_commas(above: Rows, body: list[list[str]], width: int) -> None:
    if above and 1 < len(above[-1][1]) < width and not any("." in cell for cells in body for cell in cells):
        raise ValueError(
            f"line {above[-1][0] + 1} names {len(above[-1][1])} columns, but the rows have {width} cells. If commas "
            "mark decimals as well as columns, save the file with semicolons or tabs between the columns"
        )
