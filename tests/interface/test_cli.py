import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xwasp
from tests.support import assert_same, small_problem
from xwasp._cli import main

pytestmark = pytest.mark.slow


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = small_problem()
    ds = x.assign(rain=y.where(y.time.dt.year > 1980), land=y.lat > -30)
    ds.to_netcdf("in.nc")
    return ds


def forecast(*flags):
    return main(["forecast", "in.nc", "--response", "rain", "--output", "out", *flags])


def printed_msss(text, model="WASP"):
    return [float(value) for value in re.findall(rf"\d+ +{model} +(\S+)", text)]


def test_demo_prints_skill_and_writes_only_when_asked(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    text = capsys.readouterr().out
    assert "Synthetic" in text
    assert printed_msss(text)[0] > printed_msss(text, "untransformed")[0] > 0
    assert list(tmp_path.iterdir()) == []
    # The figure must go where the stores do, and they take any fsspec name.
    assert main(["demo", "--output", f"file://{tmp_path}/demo"]) == 0
    assert (tmp_path / "demo" / "overview.png").read_bytes().startswith(b"\x89PNG")
    assert xwasp.load("demo/fit.zarr").model == xwasp.WASP()
    assert main(["demo", "--output", "demo"]) == 1
    assert "--overwrite" in capsys.readouterr().err


def test_demo_never_replaces_a_figure_that_is_not_its_own(tmp_path, capsys):
    figure = tmp_path / "overview.png"
    figure.write_text("keep")
    assert main(["demo", "--output", str(tmp_path), "--overwrite"]) == 1
    assert "never replaced" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [figure]
    assert figure.read_text() == "keep"


def test_a_predictor_that_looks_ahead_is_warned_of_and_marks_the_results(data, tmp_path, capsys):
    seasons = "DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ".split()  # noqa: SIM905
    rows = [f"{seasons[t.month - 1]} {t.year} {v:.2f}" for t, v in data.a.to_series().items()]
    (tmp_path / "oni.txt").write_text("\n".join(["SEAS YR oni", *rows]))
    assert forecast("-q", "-p", "b", "oni.txt") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert re.match("xwasp: warning: .*look ahead.*in oni, .*season_stamp", line)
    results = [xr.load_dataset(f"out/{name}.zarr") for name in ("forecast", "skill")]
    assert all("oni" in v.attrs["look_ahead"] for result in results for v in result.values())
    late = ["--index-options", '{"season_stamp": "last"}', "--overwrite"]
    assert forecast("-q", "-p", "b", "oni.txt", *late) == 0
    assert capsys.readouterr().err == ""
    assert "look_ahead" not in xr.load_dataset("out/forecast.zarr").rain.attrs


def test_forecast_writes_what_the_library_computes(data, capsys):
    assert forecast("--lead", "0", "3") == 0
    printed = capsys.readouterr()
    x, y, model = data[["a", "b"]], data.rain[12:], xwasp.WASP(lead=[0, 3])
    expected = x.wasp.fit(y, model).predict(x)
    assert_same(xr.load_dataset("out/forecast.zarr").rain, expected)
    assert_same(xwasp.load("out/fit.zarr").predict(x).compute(), expected)
    reference = x.wasp.cross_validate(y, xwasp.Climatology(by=None))
    skill = xr.load_dataset("out/skill.zarr")
    for name, title, used in [
        ("msss", "WASP", model),
        ("msss_untransformed", "untransformed", xwasp.WASP(None, lead=[0, 3])),
    ]:
        msss = x.wasp.cross_validate(y, used).wasp.skill(y, "msss", reference).msss
        assert_same(skill[name], msss)
        means = msss.mean(["lat", "lon"]).values
        assert printed_msss(printed.out, title) == pytest.approx(means, abs=5e-4)
    assert "blocks" in printed.err


def test_forecast_prints_persistence_and_points_to_outlook_where_it_wins(data, capsys):
    slow = data.rain.rolling(time=12).mean() + 0.3 * data.time.dt.year
    data.assign(rain=slow).to_netcdf("slow.nc")
    assert main(["forecast", "slow.nc", "-p", "b", "--lead", "0", "2", "-q"]) == 0
    text = capsys.readouterr().out
    y = slow.dropna("time")
    reference = y.wasp.cross_validate(y, xwasp.Climatology(by=None))
    msss = y.shift(time=2).wasp.skill(y, "msss", reference).msss.mean()
    assert printed_msss(text, "persistence") == pytest.approx([float(msss)], abs=5e-4)
    assert re.search("Persistence wins at lead 2, .*`xwasp outlook`", text)

    noise = np.random.default_rng(0).standard_normal(data.rain.shape)
    data.assign(rain=data.rain.copy(data=noise)).to_netcdf("noise.nc")
    assert main(["forecast", "noise.nc", "--lead", "2", "-q", "-o", "noise"]) == 0
    assert "outlook" not in capsys.readouterr().out


def test_a_folder_named_like_a_file_is_warned_of(data, capsys):
    assert forecast("-q", "-o", "out.nc") == 0
    assert "out.nc is named like a file" in capsys.readouterr().err
    assert xwasp.load("out.nc/fit.zarr").model == xwasp.WASP()


def test_output_is_replaced_only_when_asked(data, tmp_path, capsys):
    assert forecast("--quiet") == 0
    assert capsys.readouterr().err == ""
    assert forecast("--lead", "2") == 1
    assert "--overwrite" in capsys.readouterr().err
    assert xwasp.load("out/fit.zarr").model.lead == 0
    assert forecast("--lead", "2", "--overwrite") == 0
    assert xwasp.load("out/fit.zarr").model.lead == 2
    data.assign(rain=data.rain * 0).to_netcdf("dry.nc")
    assert main(["forecast", "dry.nc", "-o", "out", "--overwrite"]) == 1
    assert "the earlier run is kept" in capsys.readouterr().err
    assert xr.load_dataset("out/forecast.zarr").rain.notnull().any()
    notes = tmp_path / "mine" / "skill.zarr" / "notes.txt"
    notes.parent.mkdir(parents=True)
    notes.write_text("keep")
    assert forecast("--output", "mine", "--overwrite") == 1
    assert [path for path in (tmp_path / "mine").rglob("*") if path.is_file()] == [notes]


def test_an_interrupted_run_resumes_but_not_with_other_settings(data, monkeypatch, capsys):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(xwasp.Fit, "save", interrupt)
        assert forecast() == 130
    assert forecast("--lead", "1") == 1
    assert "other inputs or settings" in capsys.readouterr().err
    assert forecast() == 0
    assert "already written" in capsys.readouterr().err


def test_index_files_with_other_stamps_are_the_same_predictors(data, tmp_path):
    table = data[["b", "a"]].to_dataframe()
    table.index = (table.index + pd.Timedelta(days=14)).strftime("%d/%m/%Y")
    table.to_csv("indices.csv", sep=";", decimal=",", index_label="date")
    data.to_zarr("in.zarr", zarr_format=2)
    assert forecast() == 0
    flags = ["-r", "rain", "-p", "a", "indices.csv:b", "-o", "csv"]
    assert main(["forecast", "in.zarr", *flags]) == 0
    assert_same(xr.load_dataset("csv/forecast.zarr"), xr.load_dataset("out/forecast.zarr"))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("end_stamped", ["in.nc", "index.nc"])
def test_months_stamped_at_their_end_are_read_by_their_bounds(data, calendar, end_stamped):
    y = small_problem()[1][6:-6]
    files = {
        "in.nc": y.to_dataset(),
        "index.nc": y[:, 0, 0].drop_vars(["lat", "lon"]).to_dataset(name="index"),
    }
    edges = xr.date_range("1980-07", periods=y.sizes["time"] + 1, freq="MS", calendar=calendar)
    ends = files[end_stamped].assign_coords(time=("time", edges[1:], {"bounds": "time_bnds"}))
    ends["time_bnds"] = (("time", "side"), np.column_stack([edges[:-1], edges[1:]]))
    ends.time.encoding["units"] = "days since 1850-01-01"
    for name, content in (files | {end_stamped: ends}).items():
        content.to_netcdf(name)
    assert forecast("-q", "-p", "index.nc") == 0
    # The index is the first cell's own series, so only a shift in time could spoil the match.
    assert xr.load_dataset("out/skill.zarr").correlation_untransformed[0, 0] > 0.999


def test_selection_regressor_and_mask(data):
    flags = ["--select", "pic", "--regressor", "knn", "--levels", "3", "--no-blend"]
    assert forecast(*flags, "--mask", "land") == 0
    transform = xwasp.VarianceTransform(levels=3)
    assert xwasp.load("out/fit.zarr").model == xwasp.WASP(
        transform, xwasp.PIC(), xwasp.KNN(), False
    )
    msss = xr.load_dataset("out/skill.zarr").msss
    np.testing.assert_array_equal(msss.notnull().all("lon"), data.land)


def test_worker_processes_give_the_same_forecast(data):
    command = "forecast in.nc -r rain -o cluster --workers 1".split()  # noqa: SIM905
    assert forecast() == 0
    subprocess.run([sys.executable, "-m", "xwasp", *command], check=True, timeout=600)
    assert_same(xr.load_dataset("cluster/skill.zarr"), xr.load_dataset("out/skill.zarr"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--response", "snow"], "it has 'a', 'b', 'rain'"),
        (["--predictors", "soi"], "neither a file nor a variable"),
        (["--predictors", "a", "a"], "twice"),
        (["--predictors", "land"], "no time axis"),
        (["--wavelet", "morlet"], "haar, db1"),
        (["--levels", "12"], "--levels 7 or fewer"),
        (["--lead", "500"], "no common times"),
        (["--lead", "-1"], "at least 0"),
        (["--cv", "1"], "at least 2"),
        (["--mask", "sea"], "--mask sea"),
        (["--output", "in.nc"], "is a file"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(data, tmp_path, capsys, flags, message):
    assert forecast(*flags) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["in.nc"]


def test_bad_files_and_flags_are_one_line(data, tmp_path, capsys):
    (tmp_path / "text.nc").write_text("not NetCDF")
    for name in ("missing.nc", "text.nc"):
        assert main(["forecast", name, "-r", "rain"]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert name in line
    with pytest.raises(SystemExit, match="2"):
        forecast("--regressor", "forest")
    (line,) = capsys.readouterr().err.splitlines()
    assert "linear" in line


@pytest.mark.parametrize(("name", "least"), [("spi12", 0.13), ("spi36", 0.16)])
def test_australian_drought_as_the_file_is(data_dir, tmp_path, capsys, name, least):
    flags = ["-r", name, "--mask", "study", "-o", str(tmp_path)]
    assert main(["forecast", str(data_dir / "australia.nc"), *flags]) == 0
    text = capsys.readouterr().out
    assert "138 cells" in text
    assert printed_msss(text)[0] >= least
