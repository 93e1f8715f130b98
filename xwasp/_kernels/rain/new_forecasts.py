"""Tell new forecasts from those that were trained on, and how much a new one adds to the sample."""

import numpy as np

from xwasp._kernels.rain.marginals import ADDED, CLUMP, TIE, count_up_to
from xwasp._kernels.runtime.compile import kernel
from xwasp._typing import Array

# Clumps are measured among the heaviest values of a sample: this share of it, and at least so many.
_HEAVY_SHARE = 0.025
_LEAST_HEAVY = 5


@kernel
def _is_among(value: float, members: Array, likely: int) -> bool:
    """Whether a value is one of the members. It is looked for first where it is likely to be."""
    if likely < members.size and abs(members[likely] - value) <= TIE * members[likely]:
        return True
    for member in members:  # noqa: SIM110
        if abs(member - value) <= TIE * member:
            return True
    return False


@kernel
def are_new(values: Array, trained: Array) -> Array:
    """Which forecasts (row, case, member) have a member that those trained on there have not."""
    rows, cases, members = values.shape
    new = np.zeros((rows, cases), np.bool_)
    for row in range(rows):
        for case in range(cases):
            for member in range(members):
                value = values[row, case, member]
                if not np.isnan(value) and not _is_among(value, trained[row, case], member):
                    new[row, case] = True
                    break
    return new


@kernel
def _least_heavy(sample: Array, count: int) -> float:
    """The least of so many largest values of a sorted sample, if wet; NaN if none is."""
    n = count_up_to(sample, np.inf)
    wet = n - count_up_to(sample, 0.0)
    if wet == 0:
        return np.nan
    return float(sample[n - min(max(count, 1), wet)] * (1 - TIE))


@kernel
def _count_by_year(values: Array, least: float, years: Array, heavy: Array, present: Array) -> None:
    """Write how many values (lead, start, member) each year has, and how many are heavy."""
    heavy[:] = 0.0
    present[:] = 0.0
    for lead in range(values.shape[0]):
        for start in range(values.shape[1]):
            n_heavy = n_present = 0
            for member in range(values.shape[2]):
                n_heavy += values[lead, start, member] >= least
                n_present += values[lead, start, member] >= 0
            heavy[years[start]] += n_heavy
            present[years[start]] += n_present


@kernel
def clump_sizes(
    forecasts: Array, outcomes: Array, years: Array, raw: Array, observed: Array
) -> Array:
    """For each row, how many heavy forecasts count as one, and how many a new forecast adds.

    Members that agree, and wet days that run on, make a sample worth fewer values than it has. The
    clump is the variance of a year's count of heavy values, over what it would be if they were
    independent: m for m equal members. Luck that the observed sample shares cancels in the map, so
    a new forecast adds the clump less the like covariance: nothing, if forecasts are perfect.

    `forecasts` and `outcomes` are (row, lead, start, member), `years` numbers each start's year
    from zero, and `raw` and `observed` are the sorted samples of the two marginals.
    """
    clumps = np.ones((len(forecasts), 2))
    heavy = np.empty(years.max() + 1)
    present = np.empty_like(heavy)
    heavy_outcomes = np.empty_like(heavy)
    present_outcomes = np.empty_like(heavy)
    for row in range(len(forecasts)):
        n = count_up_to(raw[row], np.inf)
        n_observed = count_up_to(observed[row], np.inf)
        least = _least_heavy(raw[row], max(int(_HEAVY_SHARE * n), _LEAST_HEAVY))
        if np.isnan(least) or n_observed == 0:
            continue
        _count_by_year(forecasts[row], least, years=years, heavy=heavy, present=present)
        share = heavy.sum() / n
        least = _least_heavy(observed[row], round(share * n_observed))
        _count_by_year(
            outcomes[row], least, years=years, heavy=heavy_outcomes, present=present_outcomes
        )
        outcome_share = heavy_outcomes.sum() / max(present_outcomes.sum(), 1.0)

        variance = covariance = 0.0
        freedom = float(n)
        for year in range(heavy.size):
            luck = heavy[year] - share * present[year]
            outcome_luck = heavy_outcomes[year] - outcome_share * present_outcomes[year]
            variance += luck * luck
            covariance += luck * outcome_luck * n / n_observed
            freedom -= present[year] ** 2 / n
        # A single year, or values that are all alike, leave nothing to measure.
        if freedom > 0.5 and share < 1:
            independent = share * (1 - share) * freedom
            clumps[row, CLUMP] = min(variance / independent, heavy.sum())
            clumps[row, ADDED] = min(max((variance - covariance) / independent, 0.0), heavy.sum())
    return clumps
