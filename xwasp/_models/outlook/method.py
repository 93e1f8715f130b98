"""The steps of the method, on a tile of cells. Arrays are (cell, row), on `Months`."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from xwasp._kernels.climate.spi import COUNT, fit_distributions, to_index
from xwasp._kernels.outlook.marginals import MIN_YEARS, to_members, to_scores
from xwasp._kernels.outlook.regression import fit_regressions, forecast_scores
from xwasp._kernels.outlook.terms import running_sums, standardise_predictors
from xwasp._kernels.status import Status
from xwasp._models.outlook.target import SPI_LIMIT, Target, window_sums
from xwasp._typing import Array, Block

# Outlook's own status. Like every code below the first fallback, it means no forecast.
NEGATIVE_RAIN = -1

_EVERY_MONTH = slice(None)


@lru_cache(maxsize=8)
def _knots(years: int) -> Array:
    """(n, i): the normal score Φ⁻¹((i + ½) / n) of the i-th of n values."""
    counts = np.arange(years + 1).clip(min=1)
    return ndtri((np.arange(years) + 0.5) / counts[:, None])


class Marginals(NamedTuple):
    """Each calendar month's distribution, in the form that the kernels take."""

    samples: Array
    counts: Array
    knots: Array

    @classmethod
    def of(cls, values: Array, months: slice = _EVERY_MONTH) -> "Marginals":
        """From the values that are not NaN. Months outside `months` get no distribution."""
        by_month = values.reshape(len(values), -1, 12).transpose(0, 2, 1)
        cells, _, years = by_month.shape
        samples = np.empty((cells, 12, years))
        samples[:, months] = by_month[:, months]
        samples[:, months].sort(axis=2)  # NaN goes last.
        counts = np.zeros((cells, 12), np.int64)
        counts[:, months] = years - np.isnan(samples[:, months]).sum(axis=2)
        return cls(samples, counts, _knots(years))


@dataclass(frozen=True, eq=False)
class Record:
    """The response and the predictors, scaled as the training months say, for any lead."""

    target: Target
    y: Array
    training_y: Array  # NaN outside the training months.
    z: Array  # y's normal scores.
    has_marginal: Array  # (cell, month): whether there are enough values for scores.
    predictors: Array  # (cell or 1, predictor, row): running sums of standardised anomalies.
    is_negative: Array  # (cell,): whether it has negative rain.
    least: Array  # (cell,): the least training value.
    spi_distributions: Array | None  # (cell, month, 4)
    _sums: dict[int, Array] = field(default_factory=dict)  # What `training_sums` has made.

    @classmethod
    def learn(
        cls,
        target: Target,
        y: Array,
        training_y: Array,
        x: Array,
        training_x: Array,
        in_base: Array,
    ) -> "Record":
        """Step 2 for the monthly record, the predictors' scaling, and the SPI's fit."""
        y, is_negative = target.cleaned(y)
        training_y, _ = target.cleaned(training_y)
        marginals = Marginals.of(training_y)
        spi_distributions = None
        if target.spi:
            totals = window_sums(training_y, target.window)
            spi_distributions = fit_distributions(totals, 12, in_base)
        return cls(
            target=target,
            y=y,
            training_y=training_y,
            z=to_scores(y, *marginals),
            has_marginal=marginals.counts >= MIN_YEARS,
            predictors=running_sums(standardise_predictors(x, training_x)),
            is_negative=is_negative,
            least=np.fmin.reduce(training_y, axis=1),
            spi_distributions=spi_distributions,
        )

    @cached_property
    def memory(self) -> Array:
        """(cell, 1, row): running sums of z."""
        return running_sums(self.z[:, None])

    @cached_property
    def training_memory(self) -> Array:
        """The same without the held-out months, which must not train a later row either."""
        training_z = np.where(np.isnan(self.training_y), np.nan, self.z)
        return running_sums(training_z[:, None])

    @cached_property
    def cannot_train(self) -> Array:
        """The issue months whose own value is missing.

        They would teach that the newest month matters little. But a month that is hardly ever
        observed still gets an outlook from the others.
        """
        is_usually_there = np.tile(self.has_marginal, self.y.shape[1] // 12)
        return np.isnan(self.training_y) & is_usually_there

    @cached_property
    def is_constant(self) -> Array:
        """(cell,): whether all training values are equal."""
        return self.least == np.fmax.reduce(self.training_y, axis=1)

    def training_sums(self, months: int) -> Array:
        """What the last so many training months add to the target. Leads share them."""
        if months not in self._sums:
            self._sums[months] = window_sums(self.training_y, months) / self.target.divisor
        return self._sums[months]

    def as_spi(self, totals: Array, months: Array) -> Array:
        """The index of totals (cell, row, member) that end in these calendar months."""
        assert self.spi_distributions is not None
        return to_index(totals, months, self.spi_distributions, True, SPI_LIMIT)


class LeadModel:
    """The model of one lead. Its rows are issue months."""

    def __init__(self, record: Record, lead: int, months: slice = _EVERY_MONTH) -> None:
        """Step 1: the last months of the target are unknown, and u is their sum.

        A forecast from one issue month needs no other calendar `months`.
        """
        self.record = record
        self.lead = lead
        self.unknown_months = min(record.target.window, lead)
        self.u = np.empty(record.y.shape)
        self.u[:, :-lead] = record.training_sums(self.unknown_months)[:, lead:]
        self.u[:, -lead:] = np.nan
        self.u[record.cannot_train] = np.nan
        self.marginals = Marginals.of(self.u, months)

    def fit(self) -> Block:
        """Steps 2 to 6 on the training rows; parameters are (cell, issue month, …)."""
        record = self.record
        v = to_scores(self.u, *self.marginals)
        coefficient, intercept, spread = fit_regressions(
            record.training_memory, record.predictors, v, self.unknown_months
        )
        status = self._status()
        for values in (coefficient, intercept, spread):
            values[status != Status.OK] = np.nan
        return {
            "coefficient": coefficient,
            "intercept": intercept,
            "spread": spread,
            "status": status,
            "n_valid": self.marginals.counts,
        }

    def forecast(self, params: Block, start: int, stop: int, members: int) -> Array:
        """Members (cell, row, member) of the target, from the issue months `start` to `stop`."""
        record = self.record
        mean, spread = forecast_scores(
            memory=record.memory,
            predictors=record.predictors,
            coefficients=np.ascontiguousarray(params["coefficient"], np.float64),
            intercepts=np.ascontiguousarray(params["intercept"], np.float64),
            spreads=np.ascontiguousarray(params["spread"], np.float64),
            start=start,
            stop=stop,
        )
        # The spread was learnt with the issue month's value. Without that, it is climatology's.
        lacks_newest = np.isnan(record.z[:, start:stop])
        spread[lacks_newest] = np.maximum(spread[lacks_newest], 1.0)
        mean[record.is_negative] = np.nan
        return self.to_target(mean, spread, start, members)

    def to_target(self, mean: Array, spread: Array, start: int, members: int) -> Array:
        """Step 7: members of the target, from forecasts of v (cell, row) that begin at `start`."""
        record = self.record
        stop = start + mean.shape[1]
        totals = to_members(
            mean=mean,
            spread=spread,
            known=self._known_part(start, stop),
            floor=np.where(record.least >= 0, 0.0, -np.inf),
            first_month=start % 12,
            quantiles=ndtri((np.arange(members) + 0.5) / members),
            samples=self.marginals.samples,
            counts=self.marginals.counts,
            knots=self.marginals.knots,
        )
        if record.target.spi:
            return record.as_spi(totals, (np.arange(start, stop) + self.lead) % 12)
        return totals

    def _known_part(self, start: int, stop: int) -> Array:
        """What the months up to the issue month add to the target."""
        y = self.record.y
        target = self.record.target
        known_months = target.window - self.unknown_months
        if known_months == 0:
            return np.zeros((len(y), stop - start))
        first = max(start - known_months, 0)
        return window_sums(y[:, first:stop], known_months)[:, start - first :] / target.divisor

    def _status(self) -> Array:
        """(cell, issue month). A later reason outranks an earlier one."""
        record = self.record
        status = np.full(self.marginals.counts.shape, Status.OK.value)
        is_short = self.marginals.counts < MIN_YEARS
        if record.spi_distributions is not None:
            last_months = (np.arange(12) + self.lead) % 12
            is_short |= record.spi_distributions[:, last_months, COUNT] < MIN_YEARS
            has_no_index = np.isnan(record.as_spi(np.ones((len(status), 12, 1)), last_months))
            status[has_no_index[:, :, 0]] = Status.CONSTANT_RESPONSE
        status[record.is_constant] = Status.CONSTANT_RESPONSE
        status[is_short] = Status.TOO_SHORT
        status[np.isnan(record.least)] = Status.MASKED
        status[record.is_negative] = NEGATIVE_RAIN
        return status
