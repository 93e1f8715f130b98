"""Report a base period of which a record holds only a small part."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np

from xwasp._typing import Array
from xwasp._warnings import warn

if TYPE_CHECKING:
    from xwasp._labels.timeline import Timeline

_LEAST_SHARE = 0.5


def report_short_base(
    time: "Timeline", ends: tuple[Any, Any], inside: Array, span: str | None = None
) -> None:
    """Warn if the steps `inside` a period span under half of it. `span` describes the record."""
    if used := years_if_short(time, ends, inside):
        warn(
            f"The base period ({ends[0]} to {ends[1]}) is mostly outside {time.what}'s record "
            f"({span or time}), so only {used[0]} to {used[1]} is used. Pass a longer record, or "
            f"another base period; base={used} accepts this one."
        )


def years_if_short(time: "Timeline", ends: tuple[Any, Any], inside: Array) -> tuple[Any, ...]:
    """The first and last year `inside`, if that is short. An open end asks for nothing."""
    if time.clock.has_dates:
        labels = np.unique(time.dates.year[inside])
        # Starts that are five years apart stand for five years each.
        gaps = np.diff(np.unique(time.dates.year))
        spacing = float(np.median(gaps)) if gaps.size else 1.0
        first, last = map(_year_of, ends)
    else:
        labels = time.stamps[inside]
        spacing = time.clock.size
        first, last = (None if end is None else float(end) for end in ends)
    asked = (labels[-1] if last is None else last) - (labels[0] if first is None else first)
    held = labels[-1] - labels[0]
    if held + spacing < _LEAST_SHARE * (asked + min(spacing, 1)):
        return labels[0].item(), labels[-1].item()
    return ()


def _year_of(end: Any) -> float | None:
    """The year of a date, a number or text; None for an open end."""
    end = np.asarray(end)[()]
    if isinstance(end, np.integer | np.floating):
        return float(np.floor(end))
    year = re.search(r"-?\d{4}" if str(end).startswith("-") else r"\d{4}", str(end))
    return float(year[0]) if year else None
