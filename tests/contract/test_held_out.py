"""Rule 1 for overlapping cases: a forecast ignores exactly the observations that verify it."""

import numpy as np
import pandas as pd
import pytest

from tests.contract.registry import model_cases
from tests.contract.test_rules import disturbed, held_out
from tests.support import assert_same
from xwasp import Blocks, Expanding, LeaveOneYearOut, Split

CAUSAL = [case for case in model_cases() if not case.looks_ahead]
HINDCASTS = [case for case in CAUSAL if case.axis == "start"]
SEVERAL_LEADS = [
    case
    for case in CAUSAL
    if case.axis == "time" and isinstance(getattr(case.model, "lead", None), tuple)
]


def splitter(name, count):
    """A splitter of so many cases, and a held-out case that has training cases beside it."""
    late = 5 * count // 6
    first_of_second_block = -(-count // 6)
    return {
        "blocks": (Blocks(6), first_of_second_block),
        "gap": (Blocks(6, gap=1), first_of_second_block),
        "years": (LeaveOneYearOut(), count // 2),
        "split": (Split(late), late),
        "expanding": (Expanding(late - 2, step=2), late),
    }[name]


YEARS = pytest.param("years", marks=pytest.mark.slow)


def valid_times(x, start):
    return pd.DatetimeIndex(
        [start + pd.DateOffset(**{x.lead.units: int(lead)}) for lead in x.lead.values]
    )


def overlapping(x, case):
    """x with its leads relabelled, so that the neighbours of one start forecast its steps too.

    The start before it does so, and the nearest start of the year before; likewise after it.
    """
    starts = x.indexes["start"]
    if x.lead.units == "months":
        ticks = 12 * starts.year + starts.month
    else:
        ticks = (starts - starts[0]).days
    ticks = np.asarray(ticks)
    last_year = np.flatnonzero(starts.year < starts.year[case])
    reaches = {0, ticks[case] - ticks[case - 1]}
    if last_year.size:
        reaches.add(ticks[case] - ticks[last_year[-1]])
    # Just before the next start too, where it takes its initial observation.
    reaches.add(ticks[case + 1] - ticks[case] - 1)
    # Daily models pool neighbouring leads, and need them to have enough pairs.
    run = 4 if x.lead.units == "days" else 1
    leads = np.unique(np.add.outer(list(reaches), np.arange(run)))
    x = x.isel(lead=np.arange(len(leads)) % x.sizes["lead"])
    return x.assign_coords(lead=("lead", leads, x.lead.attrs))


@pytest.mark.slow
@pytest.mark.parametrize("case", HINDCASTS, ids=lambda case: case.name)
@pytest.mark.parametrize("name", ["blocks", "gap", YEARS, "split", "expanding"])
def test_a_start_ignores_the_observations_that_verify_it(case, name):
    x, y, *observed = case.make()
    y = y.isel({case.cell_dims[0]: [0]})
    if not case.shared_grid:
        x, *observed = (
            data.isel({case.cell_dims[0]: [0]}, missing_dims="ignore") for data in (x, *observed)
        )
    cv, start = splitter(name, x.sizes["start"])
    x = overlapping(x, start)
    starts = x.indexes["start"]
    verifying = valid_times(x, starts[start])
    assert verifying.isin(valid_times(x, starts[start - 1])).any()

    # Observed predictors change too, since they may be the response itself or move with it.
    changed = [disturbed(data, data.time.isin(verifying)) for data in (y, *observed)]
    assert not changed[0].equals(y)
    before = held_out(case, x, y, *observed, cv=cv).isel(start=start)
    after = held_out(case, x, *changed, cv=cv).isel(start=start)
    assert before.notnull().any()
    assert_same(after, before)


@pytest.mark.slow
@pytest.mark.parametrize("case", SEVERAL_LEADS, ids=lambda case: case.name)
@pytest.mark.parametrize("name", ["blocks", YEARS, "split"])
def test_a_time_ignores_its_own_observation_at_every_lead(case, name):
    x, y, *observed = case.make()
    cv, index = splitter(name, y.sizes["time"])
    time = y.time.values[index]
    before = held_out(case, x, y, *observed, cv=cv).sel(time=time)
    after = held_out(case, x, disturbed(y, y.time == time), *observed, cv=cv).sel(time=time)
    assert before.notnull().any()
    assert_same(after, before)
