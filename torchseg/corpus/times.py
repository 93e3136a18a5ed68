"""A table's columns of times, under the names that annotation tools give them."""

import logging
import math
import re
from collections.abc import Callable
from typing import NamedTuple

from torchseg._support.text import number, seconds
from torchseg.errors import require

log = logging.getLogger(__name__)
_ROLES = dict.fromkeys(("start", "begin", "beg", "beginning", "onset", "from", "tmin", "xmin", "t0"), "start")
_ROLES |= dict.fromkeys(("end", "stop", "finish", "to", "tmax", "xmax"), "end")
_ROLES |= dict.fromkeys(("duration", "dur"), "duration") | {"offset": "offset"}
_UNITS = dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds"), 1e-3) | {"min": 60.0, "minutes": 60.0}
_PLAIN = {"time", "t", "s", "sec", "secs", "seconds", "in", "clock", "sample", "samples", *_UNITS}
_TIMELIKE = re.compile(r"time|^t\d$|^(length|len|frames?|seconds|secs?|ms|in|out|pal|ntsc)$")
_CLOCKS = re.compile(r"(hh:)?mm:ss(\.ms)?|ss\.msec")  # ELAN's time formats, in which "ms" is not the column's unit
_TOLERANCE_SECONDS = 0.11  # how far a stated duration may differ from the end minus the start


class _Column(NamedTuple):
    name: str
    role: str
    unit: float | None  # in seconds; None for samples
    others: set[str]  # the words in its name that give neither a role nor a unit


class TimeColumns:
    """Finds a table's columns of start, end and duration, and reads a row's times from them.

    A column `offset` is the start, as in NeMo's manifests. If another column is the start, `offset` is the end.
    """

    def __init__(self, rows: list[dict[str, str]], source: object, other_columns: set[str]) -> None:
        names = [name for name in rows[0] if name not in other_columns and _holds_times(name, rows)] if rows else []
        found = sorted(filter(None, map(_column, names)), key=lambda own: (len(own.others), own.name != own.role))
        starts = {own.name: own for own in found if own.role == "start"}
        self.columns: dict[str, _Column] = {}
        for own in found:
            role = own.role if own.role != "offset" else "end" if starts else "start"
            self.columns.setdefault(role, own)
        used = {own.name for own in self.columns.values()}
        # These repeat a used column in another unit.
        same = {own.name for own in found if not own.others and own.role in self.columns}
        self.unread = [name for name in names if name not in used | same and _looks_like_time(name)]
        if self.unread:
            log.warning("%s: the column '%s' looks like times, but is not read", source, "', '".join(self.unread))

    def __call__(self, row: dict[str, str], place: str, rate: Callable[[], int]) -> tuple[float, float]:
        """The start and the end, which is infinite if the row gives none."""
        given = {role: own for role, own in self.columns.items() if row[own.name]}
        if "end" in given and number(row[given["end"].name]) == -1:
            del given["end"]
        times = {role: seconds(row[own.name], place) * (own.unit or 1 / rate()) for role, own in given.items()}
        require("start" in times or "start" not in self.columns or not times, f"{place}: there is an end but no start")
        start = times.get("start", 0.0)
        end = times.get("end", start + times.get("duration", math.inf))
        require(start <= end, f"{place}: the end, {end:g}, lies before the start, {start:g}")
        if "end" in times and "duration" in times and abs(end - start - times["duration"]) > _TOLERANCE_SECONDS:
            # SpeechBrain gives the start and end in samples, but the duration in seconds.
            for unit in (lambda: 1e-3, lambda: 1 / rate()):
                if abs((end - start) * unit() - times["duration"]) <= _TOLERANCE_SECONDS:
                    return start * unit(), end * unit()
            log.warning("%s: the duration is not the end less the start, and is not used", place)
        return start, end


def is_start(name: str) -> bool:
    """Whether a column of this name may hold start times."""
    return (column := _column(name)) is not None and column.role in ("start", "offset")


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(start|begin|end|stop)(?=time|sec|ms|sample|frame)", r"\1 ", _CLOCKS.sub(" clock ", name))
    return re.findall(r"[^\W_]+", spaced)


def _column(name: str) -> _Column | None:
    words = _words(name)
    roles, others = [_ROLES[word] for word in words if word in _ROLES], set(words) - _PLAIN - set(_ROLES)
    if len(roles) != 1 or any(map(_TIMELIKE.search, others)) or others & {"date", "year", "day", "freq", "hz", "file"}:
        return None
    unit = None if {"sample", "samples"} & set(words) else next((_UNITS[w] for w in words if w in _UNITS), 1.0)
    return _Column(name, roles[0], unit, others)


def _holds_times(name: str, rows: list[dict[str, str]]) -> bool:
    """Whether a column may hold times: it has a number in it, or an unambiguous name such as `start`.

    The name alone is enough, so that a bad cell in such a column is reported instead of being ignored.
    """
    plain = (column := _column(name)) and not column.others and name not in ("from", "to")
    return bool(plain) or any(math.isfinite(number(row[name])) for row in rows)


def _looks_like_time(name: str) -> bool:
    return any(word in _ROLES or _TIMELIKE.search(word) for word in _words(name))
