"""The order in time of labels and of units, however dates are written and rows are sorted."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise, product

import numpy as np
import pandas as pd

from .._typing import Array
from .units import Units

_MOMENTS = (date, timedelta, pd.Period, np.datetime64)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_FIELD = re.compile(rf"\d+|{_MONTHS}|[ap]m")
# A date has a year, a month's name or three numbers. Codes such as "3-17" and "id2020" have not.
_DATE = re.compile(
    rf"(?=.*((?<!\d)(1[6-9]|2[01])\d\d(?!\d)|{_MONTHS}|\d[-/.]\d+[-/.]\d))(?=.*\d)(?!\d+\.?\d*$)"
    rf"([\W\d_]|({_MONTHS}|mon|tue|wed|thu|fri|sat|sun)[a-z]*(?![a-z])|[ap]m|st|nd|rd|th|utc|gmt|[qmwtz])+"
    r"|\d\d?/\d\d"
)
# The day of the year, %j, also orders the quarters, months or weeks of a year.
_DAYS = ["%Y %j", "%j %Y", "%Y %b", "%b %Y", "%b %y", "%y %b", "%m %y", "%y %m"] + [
    layout.format(year, month)
    for layout in ("{0} {1} %d", "{1} %d {0}", "%d {1} {0}")
    for year, month in product(("%Y", "%y"), ("%m", "%b"))
]
_CLOCKS = ["", " %H %M", " %H %M %S", " %I %p", " %I %M %p", " %I %M %S %p"]
_CALENDAR = re.compile(r"(1[6-9]|2[01])\d\d((0[1-9]|1[0-2])([0-3]\d)?)?(\.0)?")
"""Whole numbers that look like dates: 2020, 202001 and 20200131."""


def in_order_of_time(units: Units, index: pd.Index) -> Units:
    """Return the units numbered in order of time, or refuse where nothing tells that order.

    Units that already appear in that order, forwards or backwards, keep their numbers. Rows that
    are out of order become groups of one. ``index`` holds the user's labels for the rows.
    """
    ranks = _of_rows(index) if units.groups is None else _of_groups(units, index)
    if not is_sorted(ranks):
        order = np.argsort(ranks, kind="stable")
        units = replace(units, groups=units.per_row(np.argsort(order)), labels=units.labels[order])
    return replace(units, shuffled=not is_sorted(units.of_row))


def _of_rows(index: pd.Index) -> Array:
    """Return the rank in time of each row. An index that holds no times leaves it to the rows."""
    levels = [index.get_level_values(k).dropna() for k in range(index.nlevels)]
    found = [ranks for level in levels for ranks in readings(level) or _counted(level, False)]
    if not found and _is_jumbled(index):
        raise _unclear(index, "the index")
    if not found or any(map(_is_nearly_sorted, found)):
        return np.arange(len(index))
    # Whole numbers of four digits may be years, or the numbers of rows that were then sorted.
    years = index.dtype.kind in "iu" and index.max() < 10_000
    if years or len(found) > 1 or found[0].max() + 1 < len(index):
        raise ValueError(
            "Blocks must follow time, but the dates in the index are not sorted, and they repeat, "
            "have missing values or can be read in several ways. Pass the date of each row as "
            "groups. If the rows are in order of time as they stand, use reset_index()."
        )
    return found[0]


def _of_groups(units: Units, index: pd.Index) -> Array:
    """Return the rank in time of each group: by its label, by the index, or else by the rows."""
    labels, groups = units.labels, units.of_row
    for ranks in [dates_of(labels), *_counted(labels, False, is_sorted(groups))]:
        if ranks is not None:
            return ranks
    if (dates := dates_of(index)) is not None:
        groups_by_date = groups[np.argsort(dates, kind="stable")]
        if np.count_nonzero(np.diff(groups_by_date)) < len(labels):
            return np.argsort(pd.unique(groups_by_date))
    # Rows that were sorted as text, with "t10" before "t2", say nothing of time.
    text = labels.astype(str)
    numbers = [tuple(map(int, re.findall(r"\d+", label))) for label in text]
    by_text = is_sorted(text) and sorted(numbers) not in (numbers, numbers[::-1])
    # Where the rows pass through all groups in turn, once or for each firm, numbers are mere names.
    n = len(labels)
    in_turn = (np.diff(groups) % n <= 1).all() and groups[-1] == n - 1 and len(groups) >= 2 * n
    if (by_text or not in_turn) and (counted := _counted(labels, True)):
        in_order = is_sorted(groups) and not by_text and _mostly_moves_one_way(counted[0])
        return np.arange(n) if in_order else counted[0]
    # The rows tell the order if each group first appears straight after the one before it.
    firsts = np.unique(groups, return_index=True)[1]
    if by_text or _is_jumbled(labels) or (groups[firsts[1:] - 1] != np.arange(n - 1)).any():
        raise _unclear(labels, "groups")
    return np.arange(n)


def _unclear(labels: pd.Index, where: str) -> ValueError:
    return ValueError(
        f"Blocks must follow time, but neither the order of the rows nor the labels in {where}, "
        f"such as {str(labels[0])!r}, tell the order of time. Pass dates, as from "
        "pandas.to_datetime, or an ordered categorical; or sort the rows by time."
    )


def _is_jumbled(labels: pd.Index) -> bool:
    """Whether text looks like dates, in a format that we cannot read or tell, and out of order.

    From one date to the next, it is usually only one of its numbers that changes.
    """
    if not (isinstance(labels[0], str) and _DATE.fullmatch(labels[0].lower())):
        return False
    fields = [_FIELD.findall(str(label).lower()) for label in labels[:1000]]
    changes = [sum(map(str.__ne__, *pair)) for pair in pairwise(fields)]
    return len(readings(labels)) > 1 or bool(np.mean(np.greater(changes, 1)) > 0.5)


def _mostly_moves_one_way(ranks: Array) -> bool:
    """Whether numbers run on and now and then start again, as the days of the year do."""
    steps = np.diff(ranks)
    return bool(max((steps >= 0).mean(), (steps <= 0).mean()) > 0.8)


def _is_nearly_sorted(ranks: Array) -> bool:
    """A clock that is put back for an hour leaves the rows in order all the same."""
    falls = -np.diff(ranks)[np.diff(ranks) < 0]
    return is_sorted(ranks) or (len(falls) <= len(ranks) / 100 and falls.max() <= ranks.max() / 20)


def _counted(labels: pd.Index, any_number: bool, in_runs: bool = True) -> list[Array]:
    """Return a list with the ranks of labels that count time without being dates, or an empty one.

    Numbers such as 202001 always count. Ordered categories and fractional years count, unless each
    label is one run of rows (``in_runs``) and they seem to start again, as the months of a year do.
    Other numbers may be names or the numbers of rows, and count only with ``any_number``.
    """
    ordered, calendar = getattr(labels.dtype, "ordered", False), False
    if not ordered:
        try:
            labels = pd.Index(pd.to_numeric(labels.to_numpy()))
        except (TypeError, ValueError):
            return []
        calendar = all(_CALENDAR.fullmatch(str(label)) for label in labels)
        ordered = labels.dtype.kind == "f" and 1600 <= labels.min() <= labels.max() < 2200
    if len(labels) < 2 or not (any_number or calendar or ordered):
        return []
    ranks = pd.factorize(labels, sort=True)[0]
    return (
        [] if not (any_number or calendar) and in_runs and _mostly_moves_one_way(ranks) else [ranks]
    )


def dates_of(labels: pd.Index) -> Array | None:
    """Return the rank in time of each label, shape (n_labels,), or None unless all are dates.

    Equal dates share a rank. Plain numbers are not dates. Text such as "1/2/2020" may have several
    readings. The one under which the labels are in order is then taken, and None if there is none.
    """
    found = readings(labels)
    if len(found) > 1:
        found = [ranks for ranks in found if is_sorted(pd.unique(ranks))]
    return found[0] if found else None


def readings(labels: pd.Index) -> list[Array]:
    """Return the ranks of the labels under each different way to read them as dates."""
    if isinstance(labels, pd.MultiIndex):
        return [
            ranks for k in range(labels.nlevels) for ranks in readings(labels.get_level_values(k))
        ]
    first = next(iter(labels[:1]), None)
    is_text = isinstance(first, str) and _DATE.fullmatch(first.lower())
    if not (is_text or isinstance(first, _MOMENTS)) or labels.hasnans:
        return []
    codes, distinct = pd.factorize(labels)
    values = pd.Index(distinct.to_numpy()) if labels.dtype == "category" else distinct
    with suppress(TypeError):  # labels of mixed types have no order
        found = _parsed(values) if is_text else [values]
        ranks = [pd.factorize(times, sort=True)[0] for times in found]
        return [each[codes] for each in {each.tobytes(): each for each in ranks}.values()]
    return []


def is_sorted(values: Array | pd.Index) -> bool:
    """Return whether the values never fall, or never rise."""
    values = pd.Index(values)
    return bool(values.is_monotonic_increasing or values.is_monotonic_decreasing)


def _parsed(text: pd.Index) -> list[pd.Index]:
    """Return the times that the labels stand for, under each format that fits them all."""
    with suppress(ValueError):
        return [pd.to_datetime(text, format="ISO8601", utc=True)]
    if not all(_DATE.fullmatch(str(label).lower()) for label in text):
        return []
    fields = pd.Index([" ".join(_FIELD.findall(str(label).lower())) for label in text])
    found = []
    for form in map("".join, product(_DAYS, _CLOCKS)):
        with suppress(ValueError):
            if form.count(" ") == fields[0].count(" "):
                found.append(pd.to_datetime(fields, format=form))
    # "Jan 20" may be a day. Without years, the series may also run through a New Year.
    for form in ("%b %d %Y", "%d %b %Y"):
        with suppress(ValueError):
            days = pd.to_datetime(fields + " 2000", format=form)
            found += [days, days[0] + (days - days[0]) % pd.Timedelta(days=366)]
    # Years of two digits are read as 1969 to 2068, which tears a series that runs through 1968.
    found = [times for times in found if not {1969, 2068} <= set(times.year)]
    # A reading that takes days for years spreads the dates far wider than the right one.
    spans = [times.max() - times.min() for times in found]
    return [times for times, span in zip(found, spans) if span / 20 <= min(spans)]
