"""Dates and times in their usual spellings. The whole column settles whether day or month is first."""

import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from pm_envs.files.sheets import Sheet

DAY = 86400.0
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_NOISE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t)\b|\b(of|at)\b")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap])?(?:\.?m\.?)?\s*(z|utc|gmt)?(?:([-+]\d\d):?(\d\d)?)?"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:[Tt ]?(\d\d)(\d\d)(\d\d)?([-+Zz].*)?)?")
_ORDERS = {"day-first": (2, 1, 0), "month-first": (2, 0, 1), "year-first": (0, 1, 2)}  # Year, month, day.


def is_compact(cell: str) -> bool:
    """Whether digits such as 20240131 spell a date."""
    return bool(_COMPACT.fullmatch(cell))


def day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def read_dates(sheet: Sheet, cells: Sequence[str], rows: Sequence[int], what: str) -> np.ndarray:
    """Seconds since 1970."""
    days: dict[str, int] = {}  # Each spelling of a day, and where it first stands.
    firsts, seconds, zoned = [], [], []
    for k, cell in enumerate(cells):
        if ":" not in cell and (match := _COMPACT.fullmatch(cell)):
            year, month, day, hour, minute, second, zone = match.groups("")
            cell = f"{year}-{month}-{day}" + (f" {hour}:{minute}:{second or '00'}{zone}" if hour else "")
        colon = cell.find(":")
        split = len(cell) if colon < 0 else max(colon - 1 - cell[colon - 2 : colon - 1].isdigit(), 0)
        if (clock := _clock(cell[split:])) is None:
            raise _not_a_date(sheet, rows[k], what, cells[k])
        firsts.append(days.setdefault(cell[:split], k))
        seconds.append(clock[0])
        zoned.append(clock[1])
    if len(set(zoned)) > 1:
        k = zoned.index(not zoned[0])
        cause = f"only one of {cells[k]!r} and {cells[0]!r} has a time zone; give it in all rows or in none"
        raise sheet.error(rows[k], cause)

    meanings = {k: _meanings(day) for day, k in days.items()}
    orders = [sheet.reading.dates] if sheet.reading.dates else list(_ORDERS)
    for k, meaning in meanings.items():
        if not meaning:
            raise _not_a_date(sheet, rows[k], what, cells[k])
        if not meaning.keys() & orders:
            cause = (
                f"{what} {cells[k]!r} is not {' or '.join(orders)}, as the other dates are; write all alike"
            )
            raise sheet.error(rows[k], cause)
        orders = [order for order in orders if order in meaning]
    options = {order: np.array([meaning[order] for meaning in meanings.values()]) for order in orders}
    spans = {order: np.ptp(option) for order, option in options.items()}
    if len(orders) > 1 and spans.get("year-first", 0) > 10 * min(spans.values()):
        del options["year-first"]  # 31/01/24 beside 01/02/24 is not 2031 beside 2001.
    chosen, *others = options.values()
    for other in (other for other in others if (other != chosen).any()):
        k = list(meanings)[(other != chosen).argmax()]
        fixes = " or ".join(sheet.reading.fix("dates", order) for order in options)
        raise sheet.error(rows[k], f"{what} {cells[k]!r} may be {' or '.join(options)}; add {fixes}")
    numbers = np.zeros(len(cells))
    numbers[list(meanings)] = chosen
    return numbers[firsts] * DAY + seconds


def _not_a_date(sheet: Sheet, row: int, what: str, cell: str) -> ValueError:
    return sheet.error(
        row, f"{what} must be a date such as 2024-01-31 or 2024-01-31 14:30, got {cell[:40]!r}"
    )


@lru_cache(maxsize=2**17)
def _clock(text: str) -> tuple[float, bool] | None:
    """Seconds since midnight, in UTC if there is a zone; and whether there is."""
    if not text:
        return 0.0, False
    if not (match := _CLOCK.fullmatch(text.lower())):
        return None
    hour, minute, second = int(match[1]), int(match[2]), float((match[3] or "0").replace(",", "."))
    if hour > (12 if match[4] else 23 + (minute == second == 0)) or minute > 59 or second >= 61:
        return None
    if match[4]:
        hour = hour % 12 + 12 * (match[4] == "p")
    if match[6]:
        hour, minute = hour - int(match[6]), minute - int(match[6][0] + (match[7] or "0"))
    return 3600 * hour + 60 * minute + second, bool(match[5] or match[6])


def _meanings(text: str) -> dict[str, int]:
    """The day that the text names, under each order in which it names one."""
    bare = _NOISE.sub(" ", text.lower())
    parts = re.findall(r"[0-9]+|[^\W\d]+", bare)
    parts = [part for part in parts if part not in ("年", "月", "日")]
    if len(parts) != 3:
        return {}
    found = {}
    for order, places in _ORDERS.items():
        year, month, day = (parts[place] for place in places)
        named = [str(k) for k, name in enumerate(_MONTHS, 1) if len(month) > 2 and name.startswith(month)]
        try:
            if len(year) in (2, 4) and len(day) <= 2:
                century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
                found[order] = day_number(date(century + int(year), int([*named, month][0]), int(day)))
        except ValueError:
            continue
    spelt_out = len(parts[0]) == 4 or not all(part.isdigit() for part in parts)
    return dict.fromkeys(_ORDERS, *found.values()) if spelt_out and len(found) == 1 else found
