"""The eight rules of docs/architecture.md, for every model and operation."""

import json
from dataclasses import dataclass
from functools import cache

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.contract.registry import ModelCase, model_cases, operation_cases
from tests.support import assert_same, no_compute

pytestmark = pytest.mark.slow

every_model = pytest.mark.parametrize("case", model_cases(), ids=lambda case: case.name)


def fit(case, x, y, observed=None):
    return x.wasp.fit(y, case.model, observed)


def predict(case, x, y, observed=None):
    return fit(case, x, y, observed).predict(x, observed)


def held_out(case, x, y, observed=None, cv=3):
    return x.wasp.cross_validate(y, case.model, cv, observed)


@dataclass(frozen=True)
class Run:
    """One call from inputs to a result: an operation, or one use of a model."""

    case: object
    use: object = None

    @property
    def name(self):
        return self.case.name + (f"-{self.use.__name__}" if self.use else "")

    def __call__(self, *inputs):
        return self.use(self.case, *inputs) if self.use else self.case.call(*inputs)

    def on_cells(self, change):
        """The inputs, with `change` applied to those that lie on the result's cells."""
        own_grid = isinstance(self.case, ModelCase) and self.case.shared_grid
        return [
            change(data)
            if self.case.cell_dims[0] in getattr(data, "dims", ()) and (index == 1 or not own_grid)
            else data
            for index, data in enumerate(self.case.make())
        ]


RUNS = {
    run.name: run
    for run in [Run(case) for case in operation_cases()]
    + [Run(case, use) for case in model_cases() for use in (predict, held_out)]
}
every_run = pytest.mark.parametrize("run", RUNS.values(), ids=list(RUNS))


@cache
def plain_result(name):
    result = RUNS[name](*RUNS[name].case.make())
    assert all(variable.notnull().any() for variable in variables(result))
    return result


def variables(result):
    return list(result.data_vars.values()) if isinstance(result, xr.Dataset) else [result]


def disturbed(data, where):
    """Other values wherever `where` holds; positive ones stay positive."""

    def disturb(array):
        return array.where(~where, array * 1.7 + 3) if where.dims[0] in array.dims else array

    return data.map(disturb, keep_attrs=True) if isinstance(data, xr.Dataset) else disturb(data)


def task_count(result):
    return len(result.__dask_graph__())


# Rule 1: no look-ahead.


@every_model
def test_forecast_ignores_later_predictors(case):
    x, y, *observed = case.make()
    fitted = fit(case, x, y, *observed)
    if case.looks_ahead:
        assert fitted.predict(x, *observed).attrs["look_ahead"]
        assert held_out(case, x, y, *observed).attrs["look_ahead"]
        return
    cut = x[case.axis][2 * x.sizes[case.axis] // 3]
    changed = disturbed(x, x[case.axis] > cut)
    early = {case.axis: slice(None, cut.item() if cut.dtype.kind != "M" else cut.values)}
    assert "look_ahead" not in fitted.predict(x, *observed).attrs
    assert_same(
        fitted.predict(changed, *observed).sel(early), fitted.predict(x, *observed).sel(early)
    )
    cv = xwasp.Split(x.sizes[case.axis] // 2)
    before, after = (held_out(case, v, y, *observed, cv=cv).sel(early) for v in (x, changed))
    assert before.notnull().any()
    assert_same(after, before)


@every_model
def test_forecast_ignores_held_out_responses(case):
    x, y, *observed = case.make()
    count = 2 * x.sizes[case.axis] // 3
    cut = x[case.axis][count].reset_coords(drop=True)
    changed = disturbed(y, y.time >= cut if cut.dtype.kind in "MO" else y.time.dt.year >= cut)
    before, after = (held_out(case, x, v, *observed, cv=xwasp.Split(count)) for v in (y, changed))
    compared = {case.axis: slice(count, count + 1 if case.repeats_response else None)}
    assert before.isel(compared).notnull().any()
    assert_same(after.isel(compared), before.isel(compared))


@pytest.mark.parametrize(
    "case", [case for case in operation_cases() if case.causal], ids=lambda case: case.name
)
def test_causal_operation_ignores_later_values(case):
    first, *others = case.make()
    cut = first[case.axis][first.sizes[case.axis] // 2]
    found = case.call(disturbed(first, first[case.axis] > cut), *others)
    early = {case.axis: found[case.axis] <= cut.values}
    assert_same(found.isel(early), plain_result(case.name).isel(early))


# Rule 2: a cell's result depends on that cell alone.


@every_run
def test_chunks_and_scheduler_do_not_matter(run):
    rows, columns = run.case.cell_dims
    inputs = run.on_cells(lambda data: data.chunk({rows: 2, columns: 3}))
    with dask.config.set(scheduler="threads", num_workers=2):
        assert_same(run(*inputs).compute(), plain_result(run.name))


@every_run
def test_dim_order_and_threads_do_not_matter(run):
    inputs = [data.transpose(*reversed(list(data.dims))) for data in run.case.make()]
    with dask.config.set(scheduler="synchronous"):
        assert_same(run(*inputs), plain_result(run.name))


@every_run
def test_other_cells_do_not_matter(run):
    few = dict(zip(run.case.cell_dims, ([1], [0, 2]), strict=True))
    assert_same(run(*run.on_cells(lambda data: data.isel(few))), plain_result(run.name).isel(few))


# Rule 3: lazy in, lazy out.


@every_run
def test_lazy_with_chunks_along_every_dim(run):
    inputs = [
        data.chunk({dim: -(-size // 2) for dim, size in data.sizes.items()})
        for data in run.case.make()
    ]
    with no_compute():
        result = run(*inputs)
    assert all(variable.chunks for variable in variables(result))
    assert_same(result.compute(), plain_result(run.name))


@every_run
def test_tasks_follow_blocks_not_cells(run):
    rows, columns = run.case.cell_dims
    whole = run(*run.on_cells(lambda data: data.chunk({rows: -1})))
    fewer = run(*run.on_cells(lambda data: data.isel({columns: [0, 1]}).chunk({rows: -1})))
    assert task_count(whole) == task_count(fewer)


@every_model
def test_tasks_do_not_grow_with_folds(case):
    x, y, *observed = case.make()
    few, many = (held_out(case, x, y.chunk(), *observed, cv=cv) for cv in (3, 6))
    assert task_count(few) == task_count(many)


# Rule 4: a bad cell never stops the run.


@every_model
def test_bad_cells_get_nan_and_a_status(case):
    x, y, *observed = case.make()
    rows, columns = case.cell_dims
    masked, constant, short = ({rows: 0, columns: column} for column in range(3))
    y = y.copy(deep=True)
    y[masked], y[constant] = np.nan, 2.5
    y[short | {"time": slice(3, None)}] = np.nan
    fitted = fit(case, x, y, *observed)
    status = fitted.params.status
    meaning = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    expected = [(masked, {"masked"})]
    if not case.fits_any_cell:
        expected += [(constant, {"constant_response"}), (short, {"too_short", "masked"})]
    results = {"predict": fitted.predict(x, *observed), "held_out": held_out(case, x, y, *observed)}
    for use, result in results.items():
        good = {rows: slice(1, None)}
        assert_same(result.isel(good), plain_result(f"{case.name}-{use}").isel(good))
        for cell, reasons in expected:
            assert result[cell].isnull().all()
            assert {meaning[code] for code in status[cell].values.ravel()} <= reasons
    assert (fitted.params.n_valid[masked] == 0).all()


@pytest.mark.parametrize("case", operation_cases(), ids=lambda case: case.name)
def test_operation_passes_over_a_masked_cell(case):
    run, (rows, _) = RUNS[case.name], case.cell_dims
    found = run(*run.on_cells(lambda data: _mask_first_row(data, rows)))
    good = {rows: slice(1, None)}
    assert_same(found.isel(good), plain_result(run.name).isel(good))
    floats = [v for v in variables(found) if v.dtype.kind == "f" and rows in v.dims]
    assert all(variable.isel({rows: 0}).isnull().all() for variable in floats)


def _mask_first_row(data, dim):
    def mask(array):
        return array.where(array[dim] != array[dim][0].item()) if dim in array.dims else array

    return data.map(mask, keep_attrs=True) if isinstance(data, xr.Dataset) else mask(data)


# Rule 5: a bad call fails at once.


@every_model
def test_bad_calls_fail_before_computing(case):
    x, y, *observed = case.make()
    y = y.chunk()
    long_after = y.assign_coords(time=y.indexes["time"] + pd.DateOffset(years=160))
    with no_compute():
        for use in (fit, held_out):
            with pytest.raises(ValueError, match="no common times"):
                use(case, x, long_after, *observed)
            with pytest.raises(ValueError, match="no time axis"):
                use(case, x, y.isel(time=0, drop=True), *observed)
            with pytest.raises(TypeError, match="not numeric"):
                use(case, x, y.astype("U8"), *observed)


# Rule 6: match by label.


@every_run
def test_order_along_time_does_not_matter(run):
    rng = np.random.default_rng(0)
    inputs = [
        data.isel(
            {d: rng.permutation(data.sizes[d]) for d in {"time", run.case.axis} & {*data.dims}}
        )
        for data in run.case.make()
    ]
    assert_same(run(*inputs), plain_result(run.name))


@every_model
def test_cells_are_matched_by_label(case):
    x, y, *observed = case.make()
    rows = case.cell_dims[0]
    flipped = y.isel({rows: slice(None, None, -1)})
    found = fit(case, x, flipped, *observed).predict(x, *observed)
    assert_same(found.sel({rows: y[rows]}), plain_result(f"{case.name}-predict"))


# Rule 7: types, inputs and attributes.


@every_run
def test_float32_stays_and_inputs_are_untouched(run):
    inputs = [data.astype(np.float32) for data in run.case.make()]
    originals = [data.copy(deep=True) for data in inputs]
    result = run(*inputs)
    assert {v.dtype.name for v in variables(result) if v.dtype.kind == "f"} == {"float32"}
    for data, original in zip(inputs, originals, strict=True):
        xr.testing.assert_identical(data, original)


@every_run
def test_results_are_described_and_can_be_stored(run, tmp_path):
    result = plain_result(run.name)
    for variable in variables(result):
        if "flag_values" not in variable.attrs:
            assert variable.attrs["long_name"]
            assert variable.attrs["units"]
    assert any(json.loads(v.attrs.get("xwasp_settings", "0")) for v in variables(result))
    dataset = result.to_dataset() if isinstance(result, xr.DataArray) else result
    dataset.to_netcdf(tmp_path / "result.nc")
    dataset.to_zarr(tmp_path / "result.zarr", zarr_format=2)
    # By default, older xarray turns any number with units of days into a duration as it reads.
    durations = xr.coders.CFTimedeltaCoder(decode_via_units=False)
    for name in ("result.nc", "result.zarr"):
        assert_same(xr.load_dataset(tmp_path / name, decode_timedelta=durations), dataset)


# Rule 8: a saved fit is a plain Dataset.


@every_model
@pytest.mark.parametrize("name", ["fit.zarr", "fit.nc"])
def test_reloaded_fit_behaves_alike(case, name, tmp_path):
    x, y, *observed = case.make()
    with no_compute():
        fitted = fit(case, x, y.chunk({case.cell_dims[0]: 2}), *observed)
        assert type(case.model).__name__ in repr(fitted)
        assert type(case.model).__name__ in fitted._repr_html_()
    fitted.save(tmp_path / name)
    with xr.open_dataset(tmp_path / name) as plain:
        assert plain.attrs["format_version"] == 1
        assert json.loads(plain.attrs["xwasp_settings"])["class"] == type(case.model).__name__
    loaded = xwasp.load(tmp_path / name)
    assert loaded.model == case.model
    assert_same(loaded.predict(x, *observed).compute(), plain_result(f"{case.name}-predict"))
