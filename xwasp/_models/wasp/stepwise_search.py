"""The stepwise variance transform, one cell at a time. Its settings are `selection.Stepwise`.

It follows section 4.1 of Jiang, Sharma and Johnson (2021), whose equation 9 is

    X' = g(X|Z, Y|Z)

Here g is the variance transform, Z holds the transformed predictors that have been chosen so far,
and V|Z is the residual of V from its kNN estimate given Z.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xwasp._kernels.wasp.pic import pic
from xwasp._kernels.wasp.selection import (
    Candidates,
    Choice,
    first_best,
    local_means,
    partial_weights,
    significant_pic,
    standard_deviations,
)
from xwasp._kernels.wasp.variance_transform import Calibration
from xwasp._models.base.blocks import of_cell
from xwasp._models.variance_transform.parameters import pack, unpack
from xwasp._models.wasp.features import Features, Record, Window, depth_of
from xwasp._models.wasp.selection import Selection, tabulate
from xwasp._typing import Array, Block

# Below any PIC, so that a candidate whose transform is constant is never chosen.
_UNUSABLE = -1.0


class _Residuals(NamedTuple):
    """What the chosen predictors leave unexplained."""

    y: Array  # (row,): Y|Z
    x: Array  # (candidate, row): X|Z


@dataclass
class _Cell:
    """One cell's training record, and the predictors that have been chosen in it so far."""

    x: Array  # (predictor, row)
    y: Array  # (row,): NaN off the calibration rows.
    transformed: Array  # (predictor, row): X' of the chosen predictors, and NaN for the others.
    chosen: list[int] = field(default_factory=list)

    @cached_property
    def rows(self) -> Array:
        """Which rows are calibration rows."""
        return ~np.isnan(self.y)

    @property
    def z(self) -> Array:
        """Z, as (chosen predictor, row)."""
        return self.transformed[self.chosen]

    def add(self, predictor: int, transformed: Array) -> None:
        self.chosen.append(predictor)
        self.transformed[predictor] = transformed

    def drop_last(self) -> None:
        self.transformed[self.chosen.pop()] = np.nan

    def residuals(self, predictors: list[int]) -> _Residuals:
        """Y|Z, and X|Z of these predictors. One search for neighbours serves them all."""
        series = np.concatenate([self.y[None], self.x[predictors]])
        z = self.z
        if not predictors:  # Nothing is left to transform, so the other rows are of no use.
            z[:, ~self.rows] = np.nan
        residuals = _leave_one_out_residuals(series, z, self.rows)
        return _Residuals(y=residuals[0], x=residuals[1:])


@dataclass(frozen=True)
class StepwiseFeatures(Features):
    """Each predictor's residual is transformed against the response's, given the earlier ones."""

    select: Selection

    @property
    def _scales_by_period(self) -> bool:
        return self.transform is not None and self.transform.scaling == "period"

    def fit(self, record: Record, depth: int, *, weigh: bool = True) -> tuple[Block, Array]:
        """Unless told to `weigh` them, it gives the chosen predictors their PIC as their weight."""
        cells = len(record.y)
        _, predictors, rows = record.x.shape
        transformed = np.full((cells, predictors, rows), np.nan)
        calibration = _blank_calibration(cells, predictors, depth)
        choices: list[Choice | None] = [None] * cells

        has_rows = ~np.isnan(record.y).all(axis=1)
        for index in np.flatnonzero(has_rows).tolist():
            cell = _Cell(of_cell(record.x, index), record.y[index], transformed[index])
            scores, calibrations = self._search(cell, record.allowed, depth)
            weights = np.array(scores)
            if weigh or not weights.all():
                weights = partial_weights(cell.y[cell.rows], cell.z[:, cell.rows], scores)
            choices[index] = Choice(cell.chosen, scores, weights)
            for predictor, one_calibration in calibrations.items():
                for values, one in zip(calibration, one_calibration, strict=True):
                    values[index, predictor] = one[0, 0]

        params = tabulate(choices, predictors)
        if self.transform:
            params = pack(calibration) | params
        return params, transformed

    def in_fold(self, params: Block, window: Window, record: Record, z: Array) -> Array:
        """What `apply` gives in a window of the record itself, for which `fit` gave z."""
        if self._scales_by_period:
            return self.apply(params, window, record)[0]
        # The search took every row's residuals from the calibration rows, as `apply` would.
        return z[:, :, window.start : window.stop]

    def _search(
        self, cell: _Cell, allowed: Array, depth: int
    ) -> tuple[list[float], dict[int, Calibration]]:
        """Add predictors to the cell while they help: the loop of the paper's figure 8.

        Returns the PIC at which each entered, and each one's calibration of the transform.
        """
        entry_scores: list[float] = []
        calibrations: dict[int, Calibration] = {}
        candidates = Candidates(cell.x[:, cell.rows])
        residuals = cell.residuals(candidates.left)  # Z is empty, so these are Y and X.
        error = np.inf

        while candidates.left:
            # 1. Transform every candidate: X' = g(X|Z, Y|Z), equation 9.
            calibration, transformed = self._transform(residuals, allowed, depth)

            # 2. Take the X' with the largest PIC with Y|Z, if that is significant.
            scores = _scores(residuals.y, transformed, cell.rows)
            best = first_best(scores)
            if scores[best] < self._least_score(cell):
                break
            predictor = candidates.left[best]
            if calibration is not None:
                calibration = _one_calibration(calibration, 0, best)
            self._add(cell, predictor, transformed[best], calibration)
            candidates.take(predictor)
            if len(cell.chosen) == self.select.max_predictors:
                candidates.left.clear()

            # 3. Take the residuals given the larger Z. If those of Y grew, its leave-one-out R²
            # fell, and the newcomer goes again.
            residuals = cell.residuals(candidates.left)
            error_before = error
            error = np.square(residuals.y[cell.rows]).sum()
            if error > error_before:
                cell.drop_last()
                break

            entry_scores.append(scores[best])
            if calibration is not None:
                calibrations[predictor] = calibration
        return entry_scores, calibrations

    def _transform(
        self, residuals: _Residuals, allowed: Array, depth: int
    ) -> tuple[Calibration | None, Array]:
        """g of equation 9: its calibration, and X' as (candidate, row)."""
        if self.transformer is None:
            return None, residuals.x
        result = self.transformer.calibrate(residuals.x[None], residuals.y[None], allowed, depth)
        return result.calibration, result.series[0]

    def _add(
        self, cell: _Cell, predictor: int, transformed: Array, calibration: Calibration | None
    ) -> None:
        """Add a predictor's X' (row,) to Z."""
        if self.transformer and calibration and not cell.chosen and not self._scales_by_period:
            # The first is a filter of X itself, so rounded data give it tied neighbours, and its
            # last bits decide between them. They must be those that `apply` gives a new row.
            x = cell.x[None, [predictor]]
            transformed = self.transformer.apply(x, calibration, start=0, stop=x.shape[2])[0, 0]
        cell.add(predictor, transformed)

    def _least_score(self, cell: _Cell) -> float:
        """The PIC that the next predictor must reach. The first is kept whatever its PIC."""
        if not cell.chosen:
            return 0.0
        degrees_of_freedom = int(cell.rows.sum()) - len(cell.chosen) - 1  # Less the newcomer.
        return significant_pic(self.select.alpha, degrees_of_freedom)

    def apply(
        self, params: Block, window: Window, record: Record | None
    ) -> tuple[Array, Array | None]:
        """Repeat each cell's choices in their order, on the record and the new rows together.

        The record is needed because a new row takes its neighbours from it.
        """
        assert record is not None
        if self._scales_by_period or not self.transform:
            window = _without_history(window)
        order = params["order"]  # (cell, predictor)
        depth = depth_of(params)
        calibration = unpack(params) if self.transform else None
        new_transformed = np.full((*order.shape, window.x.shape[2]), np.nan)
        record_transformed = np.full((*order.shape, record.x.shape[2]), np.nan)

        for index in range(len(order)):
            cell = _Cell(of_cell(record.x, index), record.y[index], record_transformed[index])
            new_x = of_cell(window.x, index)
            for predictor in _in_order_of_entry(order[index]):
                # On the new rows: X|Z, and then g as it was calibrated.
                new_z = new_transformed[index, cell.chosen]
                series = self._new_residual(
                    cell, predictor, new_x=new_x, new_z=new_z, first=window.first
                )
                if self.transformer is not None and calibration is not None:
                    series = self.transformer.apply(
                        series[None],
                        _one_calibration(calibration, index, predictor),
                        start=0,
                        stop=series.shape[1],
                        first=window.first,
                    )[0]
                new_transformed[index, predictor] = series[0]

                # On the record: equation 9 again, as in the search.
                again, transformed = self._transform(
                    cell.residuals([predictor]), record.allowed, depth
                )
                self._add(cell, predictor, transformed[0], again)
        return new_transformed[:, :, window.start : window.stop], record_transformed

    def _new_residual(
        self, cell: _Cell, predictor: int, *, new_x: Array, new_z: Array, first: int
    ) -> Array:
        """X|Z of one predictor as (1, new row). New row 0 is the record's row `first`."""
        new_series = new_x[[predictor]]
        if self._scales_by_period:
            # As in R, the neighbours are other new rows, later ones among them.
            complete = np.isfinite(np.concatenate([new_series, new_z])).all(axis=0)
            return _leave_one_out_residuals(new_series, new_z, complete)
        return _knn_residuals(
            new_series, new_z, series=cell.x[[predictor]], z=cell.z, rows=cell.rows, first=first
        )


def _scores(y_residual: Array, transformed: Array, rows: Array) -> Array:
    """The PIC of Y|Z (row,) with each X' (candidate, row), over the calibration rows."""
    series = np.concatenate([y_residual[None], transformed]).compress(rows, axis=1)
    scores = pic(series)
    scores[standard_deviations(series[1:]) == 0] = _UNUSABLE
    return scores


def _leave_one_out_residuals(series: Array, z: Array, rows: Array) -> Array:
    """V|Z at every row of `series` (series, row), from its neighbours among the other `rows`."""
    return _knn_residuals(series, z, series=series, z=z, rows=rows, first=0)


def _knn_residuals(
    new_series: Array, new_z: Array, *, series: Array, z: Array, rows: Array, first: int
) -> Array:
    """V|Z at new rows, from their neighbours among the `rows` of a sample's `series` and `z`.

    New row 0 is the sample's row `first`, and no row is its own neighbour.
    """
    if not len(z):
        return new_series
    residuals = np.full(new_series.shape, np.nan)
    sample_rows = np.flatnonzero(rows)
    if sample_rows.size < 2:
        return residuals

    new_rows = np.flatnonzero(np.isfinite(new_z).all(axis=0))
    estimates = local_means(
        series.take(sample_rows, axis=1),
        z.take(sample_rows, axis=1),
        queries=new_z.take(new_rows, axis=1),
        skip=_places(new_rows + first, sample_rows),
    )
    residuals[:, new_rows] = estimates
    return np.subtract(new_series, residuals, out=residuals)


def _places(rows: Array, sample_rows: Array) -> Array:
    """Where each of `rows` stands among the sorted `sample_rows`, or −1 if it is not there."""
    # Rows outside the sample's span are clipped to the two ends, which stay −1.
    places = np.full(sample_rows[-1] + 3, -1)
    places[sample_rows + 1] = np.arange(sample_rows.size)
    return places.take(rows + 1, mode="clip")


def _in_order_of_entry(order: Array) -> list[int]:
    """The chosen predictors, from one cell's `order` parameter."""
    return [predictor for predictor in np.argsort(order).tolist() if order[predictor] > 0]


def _without_history(window: Window) -> Window:
    """The window's own rows alone, for when no filter reads the earlier ones."""
    return Window(
        x=window.x[:, :, window.start : window.stop],
        start=0,
        stop=window.stop - window.start,
        first=window.first + window.start,
    )


def _blank_calibration(cells: int, predictors: int, depth: int) -> Calibration:
    bands = depth + 1
    return Calibration(
        covariance=np.full((cells, predictors, bands), np.nan),
        moments=np.full((cells, predictors, 4), np.nan),
        band_moments=np.full((cells, predictors, 2, bands), np.nan),
    )


def _one_calibration(calibration: Calibration, cell: int, predictor: int) -> Calibration:
    """That of one predictor in one cell, with both of those axes kept."""
    return Calibration(*(values[cell, predictor][None, None] for values in calibration))
