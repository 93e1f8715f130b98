"""The stepwise variance transform, cell by cell. Its settings are `selection.Stepwise`."""

from dataclasses import dataclass

import numpy as np

from xwasp._kernels.wasp.pic import pic
from xwasp._kernels.wasp.selection import (
    Candidates,
    Choice,
    first_best,
    local_means,
    partial_weights,
    spreads,
    threshold,
)
from xwasp._kernels.wasp.variance_transform import Calibration
from xwasp._models.base.blocks import of_cell
from xwasp._models.variance_transform.model import transformer_of
from xwasp._models.variance_transform.parameters import pack, unpack
from xwasp._models.wasp.features import Features, Record, Window, depth_of
from xwasp._models.wasp.selection import Selection, tabulate
from xwasp._typing import Array, Block


def _residuals(
    values: Array, given: Array, rows: Array, new_values: Array, new_given: Array, first: int = 0
) -> Array:
    """New values (series, row) less their kNN estimate from a sample's `rows`.

    New row 0 is the sample's row `first`, and no row is its own neighbour.
    """
    if not len(given):
        return new_values
    out, sample = np.full(new_values.shape, np.nan), np.flatnonzero(rows)
    if sample.size > 1:
        at = np.flatnonzero(np.isfinite(new_given).all(axis=0))
        place = np.searchsorted(sample, at + first).clip(max=sample.size - 1)
        skip = np.where(sample[place] == at + first, place, -1)
        means = local_means(values[:, sample], given[:, sample], new_given[:, at], skip)
        out[:, at] = new_values[:, at] - means
    return out


@dataclass(frozen=True)
class _Cell:
    """One cell's training data, with its transformed predictors so far."""

    x: Array
    y: Array
    z: Array
    chosen: list[int]

    @property
    def rows(self) -> Array:
        return ~np.isnan(self.y)

    def rest(self, predictors: list[int]) -> Array:
        """y and these predictors, less what the chosen ones explain."""
        values, given = np.concatenate([self.y[None], self.x[predictors]]), self.z[self.chosen]
        return _residuals(values, given, self.rows, values, given)


@dataclass(frozen=True)
class StepwiseFeatures(Features):
    """Each predictor's residual is transformed against the response's, given the earlier ones."""

    select: Selection

    def _shaped(self, rest: Array, allowed: Array, depth: int) -> tuple[Calibration | None, Array]:
        """The other series of `rest` transformed against its first."""
        if not self.transform:
            return None, rest[1:]
        fit, _, _, z = transformer_of(self.transform).calibrate(
            rest[None, 1:], rest[:1], allowed, depth
        )
        return fit, z[0]

    def fit(self, record: Record, depth: int) -> tuple[Block, Array]:
        shape = len(record.y), record.x.shape[1]
        z = np.full((*shape, record.x.shape[2]), np.nan)
        tails = [(depth + 1,), (4,), (2, depth + 1)]
        fits = Calibration(*(np.full(shape + tail, np.nan) for tail in tails))
        choices: list[Choice | None] = [None] * len(z)
        for index in np.flatnonzero(~np.isnan(record.y).all(axis=1)).tolist():
            cell = _Cell(of_cell(record.x, index), record.y[index], z[index], [])
            choices[index] = self._search(cell, record.allowed, depth, [a[index] for a in fits])
        return (pack(fits) if self.transform else {}) | tabulate(choices, shape[1]), z

    def _search(self, cell: _Cell, allowed: Array, depth: int, fits: list[Array]) -> Choice:
        rows, chosen, scores = cell.rows, cell.chosen, []
        candidates = Candidates(cell.x[:, rows])
        rest, error = cell.rest(candidates.left), np.inf
        while candidates.left and len(chosen) != self.select.max_predictors:
            fit, shaped = self._shaped(rest, allowed, depth)
            found = pic(np.concatenate([rest[:1], shaped])[:, rows])
            found[spreads(shaped[:, rows]) == 0] = -1.0
            best, df = first_best(found), int(rows.sum()) - len(chosen) - 1
            if found[best] < (max(threshold(self.select.alpha, df), 0.0) if chosen else 0.0):
                break
            p = candidates.left[best]
            cell.z[p] = shaped[best]
            chosen.append(p)
            candidates.take(p)
            rest, before = cell.rest(candidates.left), error
            error = np.square(rest[0, rows]).sum()
            if error > before:  # The leave-one-out R² fell.
                cell.z[chosen.pop()] = np.nan
                break
            scores.append(found[best])
            for kept, values in zip(fits, fit or (), strict=False):
                kept[p] = values[0, best]
        return Choice(
            chosen, scores, partial_weights(cell.y[rows], cell.z[chosen][:, rows], scores)
        )

    def apply(
        self, params: Block, window: Window, record: Record | None
    ) -> tuple[Array, Array | None]:
        assert record is not None
        x, start, stop, first = window
        period = self.transform is not None and self.transform.scaling == "period"
        if period or not self.transform:
            x, start, stop, first = x[:, :, start:stop], 0, stop - start, first + start
        order, depth = params["order"], depth_of(params)
        fits = unpack(params) if self.transform else None
        z, sample = (np.full((*order.shape, v.shape[2]), np.nan) for v in (x, record.x))
        for index in range(len(order)):
            cell = _Cell(of_cell(record.x, index), record.y[index], sample[index], [])
            for p in np.argsort(order[index])[int((order[index] == 0).sum()) :]:
                cell.z[p] = self._shaped(cell.rest([p]), record.allowed, depth)[1][0]
                new, given = of_cell(x, index)[[p]], z[index, cell.chosen]
                if period:
                    whole = np.isfinite(np.concatenate([new, given])).all(axis=0)
                    rest = _residuals(new, given, whole, new, given)
                else:
                    rest = _residuals(
                        cell.x[[p]], cell.z[cell.chosen], cell.rows, new, given, first
                    )
                if self.transform and fits:
                    fit = Calibration(*(values[index, p][None, None] for values in fits))
                    rest = transformer_of(self.transform).apply(
                        rest[None], fit, 0, rest.shape[1], first
                    )[0]
                z[index, p] = rest[0]
                cell.chosen.append(p)
        return z[:, :, start:stop], sample
