"""The order in time of labels, however they are written."""

import re
from contextlib import suppress
from datetime import date, timedelta
from itertools import product

import numpy as np
import pandas as pd

from .._typing import Array

_MOMENTS = (date, timedelta, pd.Period, np.datetime64)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_FIELD = re.compile(rf"\d+|{_MONTHS}|[ap]m")
# A date has a year, a month's name or three numbers. Codes such as "3-17" and "id2020" have not.
_DATE = re.compile(
    rf"(?=.*((?<!\d)(1[6-9]|2[01])\d\d(?!\d)|{_MONTHS}|\d[-/.]\d+[-/.]\d))(?=.*\d)(?!\d+\.?\d*$)"
    rf"([\W\d_]|({_MONTHS}|mon|tue|wed|thu|fri|sat|sun)[a-z]*(?![a-z])|[ap]m|st|nd|rd|th|[qmwtz])+"
)
# The day of the year, %j, also orders the quarters, months or weeks of a year.
_DAYS = ["%Y %j", "%j %Y", "%Y %b", "%b %Y", "%b %y", "%y %b", "%b %d", "%d %b"] + [
    layout.format(year, month)
    for layout in ("{0} {1} %d", "{1} %d {0}", "%d {1} {0}")
    for year, month in product(("%Y", "%y"), ("%m", "%b"))
]
_CLOCKS = ["", " %H %M", " %H %M %S", " %I %M %p", " %I %M %S %p"]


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
    first = labels[0]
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


def is_sorted(ranks: Array) -> bool:
    """Return whether the ranks never fall, or never rise."""
    steps = np.diff(ranks)
    return bool((steps >= 0).all() or (steps <= 0).all())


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
    # Years of two digits are read as 1969 to 2068, which tears a series that runs through 1968.
    return [times for times in found if not {1969, 2068} <= set(times.year)]
