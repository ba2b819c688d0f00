"""Dates as people write them, with one order of day and month for the whole column.

General date parsers guess cell by cell and fill in what is missing, which can reorder rows.
"""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import takewhile

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from riskgap.io.tables._grid import Grid, quote

Times = NDArray[np.generic]

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_FILLER = re.compile(r"st|nd|rd|th|of|de|t|(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?")
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt)?(?:([+-]\d\d):?(\d\d))?$"
)
_PLAIN_NUMBER = re.compile(r"[-+(]?\d*([.,]\d*)?\)?")
# pandas writes a week as its first and last day.
_WEEK = re.compile(r"\d{4}-\d\d-\d\d/\d{4}-\d\d-\d\d")
# As in 2024M03 and 2024年3月5日.
_UNIT_MARK = re.compile(r"(?<=\d)[m年月日]\b|(?<=\d)[m年月](?=\d)")
_ISO_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_FULL_YEAR = re.compile(r"\d{4}")
# The spellings that pandas reads as `parse_date` does.
_IN_DIGITS = re.compile(
    r"(?:[12]\d{3}(-)\d\d-\d\d|\d\d?([./-])\d\d?\2[12]\d{3})(?:([ T])\d\d:\d\d(:[0-5]\d)?)?", re.A
)
_ORDER_FIX = "Pass dayfirst=True or dayfirst=False (--dayfirst or --monthfirst)."


def parse_date(cell: str, order: str) -> datetime | None:
    """Return the date in `cell`, or None. `order` is "dmy", "mdy" or "ymd", where it is open."""
    if len(cell) > 60 or _PLAIN_NUMBER.fullmatch(cell):
        return None
    if _WEEK.fullmatch(cell):
        cell = cell.partition("/")[2]
    try:
        return _iso_date(cell) or _written_date(cell, order)
    except (ValueError, OverflowError):
        return None


def _iso_date(cell: str) -> datetime | None:
    if not re.match(r"\d{4}-(\d\d-|W)\d\d", cell):
        return None
    try:
        date = datetime.fromisoformat(cell)
    except ValueError:
        return None
    return date.astimezone(UTC).replace(tzinfo=None) if date.tzinfo else date


def _written_date(cell: str, order: str) -> datetime:
    """Return a date in any other spelling, or raise `ValueError`."""
    text = without_accents(cell).lower()
    clock = _CLOCK.search(text)
    if clock:
        return _day(text[: clock.start()], order) + _time_of_day(clock)
    return _day(text, order)


def without_accents(text: str) -> str:
    """Return `text` with plain letters in place of accented ones."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def _time_of_day(clock: re.Match[str]) -> timedelta:
    """Return the time since midnight, in UTC if the clock has an offset."""
    hours, minutes, seconds, half, zone_hours, zone_minutes = clock.groups("")
    hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
    offset = 60 * int(zone_hours) + int(zone_hours[0] + zone_minutes) if zone_hours else 0
    return timedelta(hours=hour, minutes=int(minutes) - offset, seconds=float(seconds or 0))


def _day(text: str, order: str) -> datetime:
    """Return the day in `text`, or the first day of its month or quarter."""
    if re.fullmatch(r"\d{4}[- ]?q[1-4]|q[1-4][- /]?\d{4}", text):
        quarter = text[text.index("q") :][:2]
        return datetime(int(text.replace(quarter, "").strip("- /")), 3 * int(quarter[1]) - 2, 1)
    year, month, day = _date_fields(_UNIT_MARK.sub(" ", text), order)
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        raise ValueError(text)
    if len(year) == 2:
        year = ("19" if int(year) >= 50 else "20") + year
    return datetime(int(year), int(month), int(day))


def _date_fields(text: str, order: str) -> tuple[str, str, str]:
    """Return the digits of the year, the month and the day."""
    if re.search(r"[^a-z0-9 ,./'-]", text):
        raise ValueError(text)
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall("[a-z]+", text) if not _FILLER.fullmatch(word)]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) in (1, 2):
        month = str(_MONTHS[words[0]])
        if len(numbers) == 2:
            year, day = numbers if len(numbers[0]) == 4 or order == "ymd" else numbers[::-1]
            return year, month, day
        if len(numbers[0]) == 2 and text.startswith(numbers[0]):
            raise ValueError(text)  # 12 Jan is a day without a year.
        return numbers[0], month, "1"
    if words or re.search(r"[,']\d", text):
        raise ValueError(text)
    if len(numbers) == 2 and 4 in map(len, numbers):
        month, year = sorted(numbers, key=len)
        return year, month, "1"
    starts_with_year = re.match(r"\D*\d{4}", text)
    fields = dict(zip("ymd" if starts_with_year else order, numbers, strict=True))
    return fields["y"], fields["m"], fields["d"]


def is_date(cell: str) -> bool:
    """Return whether `cell` is a date in some order of day, month and year."""
    return any(parse_date(cell, order) for order in ("dmy", "mdy", "ymd"))


def is_monotone(times: Times) -> bool:
    """Return whether `times` never fall, or never rise."""
    ordered = np.sort(times)
    return np.array_equal(times, ordered) or np.array_equal(times[::-1], ordered)


def read_dates(
    grid: Grid, rows: Sequence[int], j: int, dayfirst: bool | None
) -> tuple[Times, bool]:
    """Return the dates of a column, and whether they are certain. Their order always is."""
    cells = grid.column(j, rows)
    # These cells have a year of two digits, which could also be a day.
    short = [k for k, cell in enumerate(cells) if not _FULL_YEAR.search(cell)]
    orders = {None: ["dmy", "mdy"], True: ["dmy"], False: ["mdy"]}[dayfirst]
    if short and dayfirst is None:
        orders.append("ymd")
    if all(map(_ISO_DAY.match, cells)):
        orders = orders[:1]  # All orders read these alike.
    attempts = {order: _read_until_failure(cells, order) for order in orders}
    # 24/01/31 is rare, so that reading counts only where it puts the rows in order.
    readings = [
        times
        for order, times in attempts.items()
        if len(times) == len(cells) and (order != "ymd" or is_monotone(times))
    ]
    if not readings:
        failure = max(len(times) for times in attempts.values() if len(times) < len(cells))
        raise grid.error(rows[failure], j, _not_a_date(cells[failure], dayfirst))
    times = readings[0]
    for other in readings[1:]:
        if not np.array_equal(np.argsort(times, kind="stable"), np.argsort(other, kind="stable")):
            k = int(np.argmax(times != other))
            raise grid.error(
                rows[k],
                j,
                f"{quote(cells[k])} is ambiguous: {times[k].item():%d %B %Y} or "
                f"{other[k].item():%d %B %Y}, and the order of the rows depends on it. "
                f"{_ORDER_FIX} Or write dates as 2024-01-31.",
            )
    if short and not is_monotone(times):
        raise grid.error(
            rows[short[0]],
            j,
            f"{quote(cells[short[0]])} has no four-digit year, and the dates are out of order, "
            "so they may be misread. Write dates as 2024-01-31.",
        )
    return times, all(np.array_equal(times, other) for other in readings)


def _read_until_failure(cells: list[str], order: str) -> Times:
    form = _common_format(cells, order)
    if form:
        with suppress(ValueError):
            return pd.to_datetime(cells, format=form, cache=False).to_numpy(dtype="datetime64[us]")
    dates = takewhile(bool, (parse_date(cell, order) for cell in cells))
    return np.array(list(dates), dtype="datetime64[us]")


def _common_format(cells: list[str], order: str) -> str | None:
    """Return the first date's format, if all dates are in digits with a full year."""
    first = _IN_DIGITS.fullmatch(cells[0])
    if not first or order == "ymd" or not all(map(_IN_DIGITS.fullmatch, cells)):
        return None
    is_iso, mark, gap, seconds = first.groups()
    day = "%Y-%m-%d" if is_iso else f"%{order[0]}{mark}%{order[1]}{mark}%Y"
    return day + (f"{gap}%H:%M" if gap else "") + (":%S" if seconds else "")


def _not_a_date(cell: str, dayfirst: bool | None) -> str:
    if not cell:
        return "the date is missing. Fill it in, or remove the row."
    if not is_date(cell):
        return f"{quote(cell)} is not a date. Write it as 2024-01-31, or remove the row."
    others = "the dates above" if dayfirst is None else f"dayfirst={dayfirst} says"
    return f"{quote(cell)} has day and month in another order than {others}. Write them in one way."
