"""The spatial-temporal projection (section 3.2.1), which turns each field into one predictor."""

from dataclasses import dataclass

import numpy as np

from xwasp._kernels.subseasonal.field_patterns import has_values, patterns, project
from xwasp._kernels.subseasonal.sample_sums import cut_samples
from xwasp._models.base.blocks import over_cells
from xwasp._typing import Array, Block


@dataclass(frozen=True, eq=False)
class Observations:
    """The observed steps that verify one month's starts, each once, whatever the lead."""

    steps: Array
    rows: Array  # (step): its row in the observed fields.
    years: Array  # (step)
    slots: Array  # (case, lead): which of the steps verifies it; one past the end if none does.

    @classmethod
    def of(cls, valid: Array, rows: Array, years: Array) -> "Observations":
        """From the step and the row (−1 for none) of each (case, lead), and each case's year."""
        observed = rows >= 0
        steps, first = np.unique(valid[observed], return_index=True)
        years = np.broadcast_to(years[:, None], valid.shape)
        return cls(
            steps=steps,
            rows=rows[observed][first],
            years=years[observed][first],
            slots=np.where(observed, np.searchsorted(steps, valid), steps.size),
        )

    def masks(self, case_masks: Array) -> Array:
        """The steps (sample, step) that verify the cases (sample, case, lead) of each sample."""
        step_masks = np.zeros((len(case_masks), self.steps.size + 1), bool)
        for step_mask, case_mask in zip(step_masks, case_masks, strict=True):
            step_mask[self.slots[case_mask]] = True
        return step_masks[:, :-1]

    def responses(self, y: Array) -> Array:
        """y (cell, case, lead) as (cell, step)."""
        by_step = np.empty((len(y), self.steps.size + 1))
        by_step[:, self.slots] = y
        return by_step[:, :-1]


@dataclass(frozen=True, eq=False)
class Projection:
    """Turns each field into one standardised predictor."""

    fields: int
    positions: Array  # Of each case along the forecasts' start dim.
    leads: int

    def learn(
        self,
        block: Block,
        cases: Array,
        *,
        masks: Array,
        kept: Array,
        observations: Observations,
        alpha: float,
    ) -> tuple[Array, Block]:
        """Predictors (sample, cell, field, case, lead), learnt on `masks` (sample, case, lead).

        The parameters, each (sample, cell, …), are those of the `kept` samples only.
        """
        cells = len(block["seed"])
        area = block["area"].ravel()
        samples = cut_samples(observations.masks(masks), observations.steps, observations.years)
        y = over_cells(observations.responses(block["y"][:, cases]), cells)  # (cell, step)
        rows = self._forecast_rows(cases)
        predictors = np.empty((len(masks), cells, self.fields, cases.size, self.leads))
        params = self._empty_params(kept.size, cells, area.size)
        for field in range(self.fields):
            observed = block[f"observed{field}"].reshape(-1, area.size)  # (row, point)
            forecast = block[f"forecast{field}"].reshape(-1, area.size)
            step_is_observed, _ = has_values(observed, observations.rows)
            row_is_forecast, point_is_forecast = has_values(forecast, rows)
            for cell in range(cells):
                # Equation 1, on the observed field: (sample, point).
                pattern = patterns(
                    observed,
                    observations.rows,
                    y=np.where(step_is_observed, y[cell], np.nan),
                    samples=samples,
                    alpha=alpha,
                )
                significant = pattern.significant & point_is_forecast

                # Equation 2, on the forecast field: (sample, case, lead).
                weights = np.where(significant, pattern.covariance * area, 0.0)
                sums = np.where(row_is_forecast, project(forecast, rows, weights), np.nan)
                sums = sums.reshape(masks.shape)

                mean, sd = _training_moments(sums, masks)
                predictors[:, cell, field] = _standardised(sums, mean, sd)
                params["pattern"][:, cell, field] = pattern.covariance[kept]
                params["pattern_correlation"][:, cell, field] = pattern.correlation[kept]
                params["significant"][:, cell, field] = significant[kept]
                params["projection_mean"][:, cell, :, field] = mean[kept, 0]
                params["projection_sd"][:, cell, :, field] = sd[kept, 0]
        return predictors, params

    def apply(self, params: Block, block: Block, cases: Array) -> Array:
        """The predictors (cell, field, case, lead) under one month's parameters."""
        cells = len(params["pattern"])
        area = block["area"].ravel()
        covariance = params["pattern"].reshape(cells, self.fields, area.size)
        significant = params["significant"].reshape(covariance.shape)
        mean = params["projection_mean"].reshape(cells, 1, self.leads, self.fields)
        sd = params["projection_sd"].reshape(mean.shape)
        rows = self._forecast_rows(cases)
        predictors = np.empty((cells, self.fields, cases.size, self.leads))
        for field in range(self.fields):
            forecast = block[f"forecast{field}"].reshape(-1, area.size)
            row_is_forecast, _ = has_values(forecast, rows)
            weights = np.where(significant[:, field], covariance[:, field] * area, 0.0)
            sums = np.where(row_is_forecast, project(forecast, rows, weights), np.nan)  # Eq. 2
            sums = sums.reshape(cells, cases.size, self.leads)
            predictors[:, field] = _standardised(sums, mean[..., field], sd[..., field])
        return predictors

    def _forecast_rows(self, cases: Array) -> Array:
        """Where these cases lie, at every lead, in a forecast field (start × lead, point)."""
        return (self.positions[cases, None] * self.leads + np.arange(self.leads)).ravel()

    def _empty_params(self, samples: int, cells: int, points: int) -> Block:
        maps = (samples, cells, self.fields, points)
        by_lead = (samples, cells, self.leads, self.fields)
        return {
            "pattern": np.empty(maps),
            "pattern_correlation": np.empty(maps),
            "significant": np.empty(maps, bool),
            "projection_mean": np.empty(by_lead),
            "projection_sd": np.empty(by_lead),
        }


def _training_moments(sums: Array, masks: Array) -> tuple[Array, Array]:
    """The mean and sd (sample, 1, lead) over each sample's cases. Rounding error is no sd."""
    used = masks & ~np.isnan(sums)
    count = used.sum(axis=1, keepdims=True).clip(min=1)
    mean = sums.sum(axis=1, where=used, keepdims=True) / count
    sd = np.sqrt(np.square(sums - mean).sum(axis=1, where=used, keepdims=True) / count)
    return mean, np.where(sd > 1e-12 * np.abs(mean), sd, 0.0)


def _standardised(sums: Array, mean: Array, sd: Array) -> Array:
    """Zero where the projection is constant, as when no point is significant."""
    return (sums - mean) / np.where(sd > 0, sd, np.inf)
