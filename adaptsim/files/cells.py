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
    cells = column.astype("string").str.strip().str.strip("\"'").str.strip()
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
    readings: list[Any]
    if re.fullmatch(_CLOCK, present.iloc[0]):
        parts = cells.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce").astype(float)
        seconds = parts.to_numpy() @ 60.0 ** np.arange(parts.shape[1])[::-1]
        if parts.shape[1] == 2 and "." not in present.iloc[0]:
            seconds *= 60  # hours and minutes; with a fraction they are minutes and seconds
        readings = [pd.Series(pd.to_timedelta(seconds, unit="s"), cells.index)]
    else:
        readings = _dates(cells, present.iloc[0])
    # Whether the day or the month comes first matters only where one reading makes time jump.
    best = min(readings, key=lambda times: (times.isna().sum(), times.diff().abs().sum()))
    unread = best.isna() & cells.notna()
    if unread.any():
        raise ValueError(
            f"line {unread.idxmax()}: {cells[unread].iloc[0]!r} is not a time like the others in its column"
        )
    return best


def _dates(cells: pd.Series, first: str) -> list[pd.Series]:
    def parse(form: str, day_first: bool = False) -> pd.Series:
        return pd.to_datetime(cells, format=form, dayfirst=day_first, errors="coerce", utc=True)

    if re.match(r"\d{4}-\d\d-\d\d", first) and not (iso := parse("ISO8601")).isna().all():
        return [iso]
    with warnings.catch_warnings(action="ignore"):  # pandas remarks on each order of day and month that does not fit
        return [parse(guess_datetime_format(first, dayfirst=order) or "mixed", order) for order in (False, True)]
