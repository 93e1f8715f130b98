"""What to say of two records whose steps do not match."""

from typing import TYPE_CHECKING

from xwasp._labels.clock import Clock
from xwasp._labels.marks import is_settled
from xwasp._labels.periods import advice_for_steps
from xwasp._labels.time_checks import code_name

if TYPE_CHECKING:
    from xwasp._labels.timeline import Timeline


def _resampled(time: "Timeline", clock: Clock) -> str:
    """The call that averages a record to the steps of a clock."""
    return f"`{code_name(time.what)}.resample({time.dim}={clock.frequency!r}).mean()`"


def how_to_match(time: "Timeline", clock: Clock, other: "Timeline | None") -> str:
    """The advice for a record whose steps are not those of `clock`, which is `other`'s."""
    sides = [(other, clock), (time, time.clock)]
    (finer, fine), (coarser, coarse) = sorted(sides, key=lambda side: side[1].days)
    numbers = [record for record in (time, other) if record and record.is_numeric]
    if numbers and (numbers[0] is finer or not 1000 <= numbers[0].stamps[0] <= 3000):
        return (
            f"{numbers[0].what}'s times are plain numbers ({numbers[0]}); give it dates with "
            f".assign_coords({numbers[0].dim}=xr.date_range(...))."
        )
    if not (fine.has_dates and coarse.has_dates):
        return "Label both with dates, or both with the same numbers."
    advice = []
    if finer:
        stamps = coarser.dates if coarser else None
        totalled = advice_for_steps(code_name(finer.what), fine, coarse, stamps)
        advice.append(totalled or f"Average the finer one, as in {_resampled(finer, coarse)}.")
    if coarser and not numbers:
        advice.append(
            f"If each value of {coarser.what} stands for the one step in which it is stamped, "
            f"spread it out with {_resampled(coarser, fine)}."
        )
    return " ".join(advice)


def require_same_side(first: "Timeline", second: "Timeline") -> None:
    """Refuse sub-daily records of which one is stamped at the end, and one at the beginning."""
    for ends, other in ((first, second), (second, first)):
        if ends.clock.is_closing and other.clock.unit == "second" and is_settled(other.attrs):
            raise ValueError(
                f"{ends.what} stamps each step at its end, but {other.what} at its beginning; "
                f'move the ends back with `{code_name(ends.what)}.wasp.set_axes(stamps="end")`.'
            )
