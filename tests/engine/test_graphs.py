"""What the dask graph of an operation holds, and how its blocks are sized."""

import copy

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import xwasp
from tests.contract.registry import model_cases, operation_cases
from tests.support import assert_same, small_problem
from xwasp._engine.map_cells import Input, Output, map_cells
from xwasp._engine.tiles import BlockTask
from xwasp._io.stores.fingerprint import fingerprint
from xwasp._labels.cells import Cells


def tasks_of(array):
    """The tasks that a scheduler is given."""
    return dict(array.data.__dask_optimize__(array.data.dask, array.data.__dask_keys__()))


def test_lazy_shared_predictor_is_made_once():
    x, y = small_problem()
    made = []

    def make(block):
        made.append(block.size)
        return block

    lazy = x.a.chunk()
    lazy = lazy.copy(data=lazy.data.map_blocks(make, meta=lazy.data))
    found = lazy.wasp.cross_validate(y.chunk(lat=1, lon=1)).compute()
    assert made == [x.sizes["time"]]
    assert_same(found, x.a.wasp.cross_validate(y))


def test_constants_and_shared_inputs_are_in_one_task():
    y = small_problem()[1].chunk(lat=1, lon=1)
    constant, shared = np.ones(100_000), xr.DataArray(np.full(100_000, 2.0), dims="row")
    found = map_cells(
        lambda block: {"total": block["y"][:, 0] + block["shared"].sum() + constant.sum()},
        {"y": Input(y, ("time",)), "shared": Input(shared, ("row",))},
        {"total": Output()},
        Cells.of(y, ["time"]),
        label="total",
    ).total
    sizes = sorted(len(cloudpickle.dumps(task)) for task in tasks_of(found).values())
    assert sizes[-1] > 2 * constant.nbytes
    assert sizes[-2] < constant.nbytes / 20
    np.testing.assert_allclose(found, y[0] + 300_000)


@pytest.mark.slow
def test_zarr_to_zarr_is_one_task_a_block(tmp_path):
    x, y = small_problem()
    y.chunk(lat=1, lon=1).to_zarr(tmp_path / "y.zarr", zarr_format=2)
    result = x.wasp.cross_validate(xr.open_zarr(tmp_path / "y.zarr").rain, cv=6)
    ran = []
    with Callback(pretask=lambda key, graph, _: ran.append(type(graph[key]).__name__)):
        xwasp.write(result, tmp_path / "result.zarr", progress=False)
    assert 12 <= len([kind for kind in ran if kind != "Alias"]) <= 2 * 12 + 2


@pytest.mark.slow
@pytest.mark.parametrize("predictors", ["in memory", "in the store", "elsewhere"])
def test_lazy_fit_is_used_block_by_block(tmp_path, monkeypatch, predictors):
    """Or the parameters of every cell would be in memory at once."""
    x, y = small_problem()
    x.assign(rain=y.chunk(lat=1, lon=1)).to_zarr(tmp_path / "input.zarr", zarr_format=2)
    data = xr.open_zarr(tmp_path / "input.zarr")
    old = x if predictors == "in memory" else data[["a", "b"]]
    new = (x + 1).chunk(time=50) if predictors == "elsewhere" else old
    forecast = old.wasp.fit(data.rain).predict(new)
    waiting, run = [0], BlockTask.__call__

    def noted(task, *arrays):
        waiting.append(waiting[-1] + {"fit": 1, "predict": -1}.get(task.label, 0))
        return run(task, *arrays)

    monkeypatch.setattr(BlockTask, "__call__", noted)
    with dask.config.set(scheduler="synchronous"):
        xwasp.write(forecast, tmp_path / "forecast.zarr", progress=False)
        if predictors != "elsewhere":
            forecast.compute()
    assert 1 <= max(waiting) <= 2
    assert_same(xr.open_zarr(tmp_path / "forecast.zarr").rain, x.wasp.fit(y).predict(new.compute()))


def test_sea_is_never_passed_to_the_function():
    y = small_problem()[1]
    y[:, :2] = np.nan
    seen = []

    def first(block):
        seen.append(len(block["y"]))
        return {"first": block["y"][:, 0]}

    inputs, cells = {"y": Input(y.chunk(lat=1), ("time",))}, Cells.of(y, ["time"])
    found = map_cells(first, inputs, {"first": Output()}, cells, label="first", skip_empty="y")
    np.testing.assert_array_equal(found["first"], y[0])
    assert seen == [4]


@pytest.mark.parametrize(
    "operation",
    [
        lambda x, y: y.wasp.decompose(levels=5),
        lambda x, y: x.wasp.cross_validate(y, xwasp.WASP(lead=list(range(6)))),
        lambda x, y: x.wasp.fit(y, xwasp.WASP(lead=list(range(6)))).predict(x),
    ],
)
def test_blocks_are_sized_by_the_output(operation):
    x, y = small_problem()
    with dask.config.set({"array.chunk-size": y.nbytes}):
        result = operation(x, y.chunk())
    assert result.nbytes > 5 * y.nbytes
    assert np.prod(result.data.chunksize) * result.dtype.itemsize <= y.nbytes


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [{"time": 12}, {"time": 50, "lat": 2, "lon": 3}])
def test_results_of_a_store_write_with_plain_xarray(tmp_path, chunks):
    x, y = small_problem()
    y = y.assign_coords(height=y[0].reset_coords(drop=True))
    x.assign(rain=y).chunk(chunks).to_zarr(tmp_path / "input.zarr", zarr_format=2)
    data = xr.open_zarr(tmp_path / "input.zarr").isel(lat=slice(1, None), time=slice(5, None))
    x, y = data[["a", "b"]], data.rain
    fit = x.wasp.fit(y, xwasp.WASP(lead=[0, 2]))
    hindcast = x.wasp.cross_validate(y)
    results = [hindcast, hindcast.wasp.skill(y), fit.params, fit.predict(x), x.wasp.transform(y)]
    for index, result in enumerate([*results, y.wasp.decompose(levels=2)]):
        result = result.to_dataset() if isinstance(result, xr.DataArray) else result
        result.to_netcdf(tmp_path / f"{index}.nc")
        result.to_zarr(tmp_path / f"{index}.zarr", zarr_format=3, consolidated=False)
        assert_same(xr.load_dataset(tmp_path / f"{index}.nc"), result.compute())
        assert_same(xr.open_zarr(tmp_path / f"{index}.zarr", consolidated=False), result.compute())


def test_lazy_series_without_cells():
    x, y = small_problem()
    y = y.isel(lat=0, lon=0)
    assert_same(x.chunk(time=50).wasp.cross_validate(y.chunk()), x.wasp.cross_validate(y))


def test_permutation_loop_keeps_each_permutation():
    x, y = small_problem()
    predictor = x.a.copy(deep=True)
    rng = np.random.default_rng(0)
    lazy = []
    eager = []
    for _ in range(3):
        rng.shuffle(predictor.values)
        lazy.append(predictor.wasp.cross_validate(y.chunk(lat=2), cv=2))
        eager.append(predictor.wasp.cross_validate(y, cv=2))
    for computed, expected in zip(dask.compute(*lazy), eager, strict=True):
        assert_same(computed, expected)


def lazy_uses(case, *inputs):
    """The result of an operation, or those of a model."""
    if not hasattr(case, "model"):
        return [case.call(*inputs)]
    x, y, *observed = inputs
    forecast = x.wasp.fit(y, case.model, *observed).predict(x, *observed)
    return [forecast, x.wasp.cross_validate(y, case.model, 3, *observed)]


def digest(result):
    """Of the values that a graph holds, which is quicker than computing it."""
    is_array = isinstance(result, xr.DataArray)
    data = xr.Dataset({"result": result}) if is_array else result
    lazy = {name: v.variable for name, v in data.data_vars.items() if v.chunks is not None}
    return fingerprint(xr.Dataset(lazy))[0]


@pytest.mark.slow
@pytest.mark.parametrize("case", [*operation_cases(), *model_cases()], ids=lambda case: case.name)
def test_lazy_result_holds_no_array_of_the_callers(case):
    rows = case.cell_dims[0]
    for place, lazy in enumerate(case.make()):
        if rows not in getattr(lazy, "dims", ()):
            continue
        inputs = copy.deepcopy(list(case.make()))
        arrays = [array for data in inputs for array in float_arrays(data)]
        inputs[place] = inputs[place].chunk({rows: 2})
        results = lazy_uses(case, *inputs)
        before = [digest(result) for result in results]
        for array in arrays:
            array += 1
        assert [digest(result) for result in results] == before


def float_arrays(data):
    if isinstance(data, xr.Dataset):
        return [array for variable in data.data_vars.values() for array in float_arrays(variable)]
    is_float = isinstance(data, xr.DataArray) and data.dtype.kind == "f"
    return [data.data] if is_float and isinstance(data.data, np.ndarray) else []


@pytest.mark.slow
def test_write_with_lazy_predictors(tmp_path):
    x, y = small_problem()
    forecast = x.chunk().wasp.fit(y.chunk(lat=1)).predict(x.chunk())
    xwasp.write(forecast, tmp_path / "forecast.zarr", progress=False)
    assert_same(xr.open_zarr(tmp_path / "forecast.zarr").rain, x.wasp.fit(y).predict(x))
