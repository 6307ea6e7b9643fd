"""What the text in a table's cells means: numbers and times as people write them."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

_WORDS = ["nan", "-nan", "na", "n/a", "#n/a", "#na", "<na>", "null", "none", "nat", "missing", "inf", "-inf", "+inf"]
_ERRORS = ["#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NV", "-", "--", "?", ".", "–", "—"]
MISSING = {"", "NaN", "NaT", "Inf", "-Inf", *_ERRORS} | {
    form(w) for w in _WORDS for form in (str, str.upper, str.title)
}

_DIGITS = r"\d{1,3}(?:[.,'’ ]\d{3})+(?:[.,]\d*)?|\d+(?:[.,]\d*)?|[.,]\d+"
_NUMBER = re.compile(rf"[+-]?(?:{_DIGITS})(?:[eEdD][+-]?\d+)?%?")
_CLOCK = r"\d{1,3}:\d\d(?::\d\d)?(?:[.,]\d+)?"
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
_TIME = re.compile(rf"(?:(?:{_DATE}),?[T ]*)?(?:{_CLOCK}(?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?)?")
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"
_PLAIN = str.maketrans("dD０１２３４５６７８９", "ee0123456789", "'’ %")


def is_value(cell: str) -> bool:
    """Whether `cell` is a number or a time."""
    return bool(cell and (_NUMBER.fullmatch(cell) or _TIME.fullmatch(cell)))


def interpret(column: pd.Series, decimal: str | None, usual: str | None) -> pd.Series:
    """A column of text as numbers or times. If some cells are neither, they stay text among the numbers.

    `decimal` is the decimal mark if the user named it. `usual` settles "1,234" where the column itself does not.
    The index holds line numbers, for messages.
    """
    cells = column.astype("string").str.strip("\"' \t")
    cells = cells.mask(cells.isin(MISSING))
    present = cells.dropna()
    head = present.iloc[:50].tolist()
    if 2 * sum(bool(_TIME.fullmatch(cell)) and not _NUMBER.fullmatch(cell) for cell in head) > len(head):
        return _times(cells, present)
    candidates = present[present.str.fullmatch(_NUMBER.pattern)]
    plain = candidates.str.translate(_PLAIN)
    if (decimal or _decimal_mark(plain, usual)) == ",":
        grouped = plain.str.contains(",") | plain.str.fullmatch(_GROUPED % r"\.")
        plain = plain.mask(grouped, plain.str.replace(".", "")).str.replace(",", ".")
    else:
        plain = plain.str.replace(",", "")
    numbers = pd.to_numeric(plain.astype(object), errors="coerce").astype(float).reindex(cells.index)
    is_text = numbers.isna() & cells.notna()
    return numbers.astype(object).mask(is_text, cells.astype(object)) if is_text.any() else numbers


def _decimal_mark(cells: pd.Series, usual: str | None) -> str:
    commas = cells[cells.str.contains(",")]
    if commas.empty:
        return "," if usual == "," and cells.str.fullmatch(_GROUPED % r"\." + r"|[+-]?\d{1,3}").all() else "."
    if not commas.str.fullmatch(_GROUPED % "," + r"(?:\.\d*)?").all():
        return ","
    if cells.str.contains(r"\.|,.*,").any():
        return "."
    if usual is None:
        raise ValueError(
            f"line {commas.index[0]}: the comma in {commas.iloc[0]!r} may mark decimals or thousands. "
            "Name the decimal mark, with --decimal or decimal="
        )
    return usual


def _times(cells: pd.Series, present: pd.Series) -> pd.Series:
    cells = cells.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True) if "," in present.iloc[-1] else cells
    first = cells.dropna().iloc[0]
    times = _clock_times(cells, first) if re.fullmatch(_CLOCK, first) else _dates(cells, first)
    unread = times.isna() & cells.notna()
    if unread.any():
        raise ValueError(
            f"line {unread.idxmax()}: {cells[unread].iloc[0]!r} is not a time like the others in its column"
        )
    return times


def _clock_times(cells: pd.Series, first: str) -> pd.Series:
    parts = cells.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce").astype(float)
    seconds = parts.to_numpy() @ 60.0 ** np.arange(parts.shape[1])[::-1]
    if parts.shape[1] == 2 and "." not in first:
        seconds *= 60  # hours and minutes; with a fraction they are minutes and seconds
    return pd.Series(pd.to_timedelta(seconds, unit="s"), cells.index)


def _dates(cells: pd.Series, first: str) -> pd.Series:
    def parse(part: pd.Series, day_first: bool) -> pd.Series:
        is_iso = re.fullmatch(r"\d{4}-\d\d-\d\d[T \d:.+Z-]*", first)
        form = "ISO8601" if is_iso else guess_datetime_format(first, dayfirst=day_first) or "mixed"
        return pd.to_datetime(part, format=form, dayfirst=day_first, errors="coerce", utc=True)

    def oddness(day_first: bool) -> tuple[int, Any]:
        times = parse(cells.iloc[np.linspace(0, len(cells) - 1, 1000).astype(int)], day_first)
        return times.isna().sum(), times.diff().abs().sum()

    # Whether the day or the month comes first matters only where one reading makes time jump.
    with warnings.catch_warnings(action="ignore"):  # pandas remarks on each order that does not fit
        return parse(cells, min(False, True, key=oddness))
