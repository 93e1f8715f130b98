"""Fits in format version 1, kept with their inputs and predictions under tests/data/fits_v1.

``python -m tests.stored_fits`` adds a folder for each case of the contract suite that has none.
It never rewrites one: they stand for the fits that users have saved.

``python -m tests.stored_fits --correct NAME "reason"`` is for a stored prediction that was wrong.
It keeps what the same fit predicts today in ``corrected.nc``, and why in ``corrected.md``.
"""

import argparse
import tempfile
from pathlib import Path

import xarray as xr

import xwasp
from tests.contract.registry import ModelCase, model_cases
from tests.support import assert_same, small_problem

FOLDER = Path(__file__).parent / "data" / "fits_v1"
# Every model is stored as one NetCDF file. The zarr layouts do not depend on the model.
ALSO_IN_ZARR = {"wasp": {"fit2.zarr": 2, "fit3.zarr": 3}}


def cases():
    return [*model_cases(), ModelCase("transform", xwasp.VarianceTransform(), small_problem)]


def use(fit, x, observed=None):
    if isinstance(fit.model, xwasp.VarianceTransform):
        return fit.transform(x)
    return fit.predict(x, observed)


def write(data, path):
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "unnamed").assign_attrs(stored="DataArray")
    data = data.drop_encoding()
    data.to_netcdf(path, encoding={name: {"zlib": True} for name in data.data_vars})


def read(path):
    if not path.exists():
        return None
    data = xr.load_dataset(
        path, decode_timedelta=xr.coders.CFTimedeltaCoder(decode_via_units=False)
    )
    if data.attrs.get("stored") != "DataArray":
        return data
    (array,) = data.data_vars.values()
    return array.rename(None) if array.name == "unnamed" else array


def store(case, folder):
    """Fit two cells, and keep what is needed to repeat the prediction."""
    few = dict(zip(case.cell_dims, ([1], [0, 2]), strict=True))
    x, y, *observed = (
        data.isel(few, missing_dims="ignore") if index == 1 or not case.shared_grid else data
        for index, data in enumerate(case.make())
    )
    fit = x.wasp.fit(y, case.model, *observed)
    for name, zarr_format in ({"fit.nc": None} | ALSO_IN_ZARR.get(case.name, {})).items():
        fit.save(folder / name, zarr_format=zarr_format)
    # The last part only, so that the prediction leans on whatever history the fit has kept.
    x = x.isel({case.axis: slice(-max(x.sizes[case.axis] // 8, 2), None)})
    for name, data in zip(["x", "observed"], [x, *observed], strict=False):
        write(data, folder / f"{name}.nc")
    write(use(fit, x, *observed), folder / "prediction.nc")


def add_missing(wanted, root=FOLDER):
    """Store the cases that have no folder yet, and return their names."""
    missing = [case for case in wanted if not (root / case.name).exists()]
    root.mkdir(parents=True, exist_ok=True)
    for case in missing:
        with tempfile.TemporaryDirectory(dir=root.parent) as scratch:
            store(case, Path(scratch, case.name))
            Path(scratch, case.name).rename(root / case.name)
    return [case.name for case in missing]


def predict_again(path):
    """What the fit at ``path`` predicts today from the inputs stored beside it."""
    x = read(path.with_name("x.nc"))
    observed = read(path.with_name("observed.nc"))
    return use(xwasp.load(path), x, observed).compute()


def arrays_of(prediction):
    if isinstance(prediction, xr.Dataset):
        return list(prediction.data_vars.values())
    return [prediction]


def assert_agree(prediction, expected):
    is_single = any(array.dtype == "float32" for array in arrays_of(expected))
    assert_same(prediction, expected, 1e-5 if is_single else 1e-8)


def agree(prediction, expected):
    try:
        assert_agree(prediction, expected)
    except AssertionError:
        return False
    return True


def correct(folder, reason):
    """Keep today's prediction, and the reason for it, beside a stored one that was wrong."""
    if not (folder / "fit.nc").exists():
        raise ValueError(f"There is no stored fit called {folder.name!r}.")
    if not reason.strip():
        raise ValueError("Say what was wrong with the stored prediction.")
    prediction = predict_again(folder / "fit.nc")
    if agree(prediction, read(folder / "prediction.nc")):
        raise ValueError(f"{folder.name!r} predicts as it did, so there is nothing to correct.")
    write(prediction, folder / "corrected.nc")
    # A second correction adds its reason to the first.
    with (folder / "corrected.md").open("a") as reasons:
        reasons.write(f"{reason.strip()}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--correct", nargs=2, metavar=("NAME", "REASON"))
    arguments = parser.parse_args()
    if arguments.correct is None:
        print("Added:", ", ".join(add_missing(cases())) or "none")
        return
    name, reason = arguments.correct
    try:
        correct(FOLDER / name, reason)
    except ValueError as error:
        parser.error(str(error))
    print("Corrected:", name)


if __name__ == "__main__":
    main()
