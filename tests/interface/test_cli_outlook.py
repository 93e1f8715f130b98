"""``xwasp outlook`` and ``xwasp predict`` on grids: their numbers, files and folders."""

import json
import os
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import xskillscore
from scipy import stats

import xwasp
from benchmarks.baselines import monthly_regressions
from tests.interface.outlook_files import (
    assert_is_issue,
    by_lead,
    snapshot,
    synthetic_rain,
    write_index,
    xwasp_command,
)
from xwasp._cli import hindcast, monthly, publication, run_folder
from xwasp._io.stores.open_save import open_store

pytestmark = pytest.mark.slow

SOI, RAIN = synthetic_rain()
FITTED = RAIN[:-1]  # Up to August 2009.
MODEL = xwasp.Outlook(window=3, lead=[2, 3])
OUTLOOK = "outlook rain.nc -p soi.csv --window 3 --lead 3 2 -q"


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        FITTED.to_netcdf("rain.nc")
        write_index(SOI[:-1], "soi.csv")
        assert xwasp_command(f"{OUTLOOK} -o run") == 0
    return folder


@pytest.fixture(autouse=True)
def here(first_run, tmp_path, monkeypatch, capsys):
    """A copy of the first run, and no figures, which are slow."""
    shutil.copytree(first_run, tmp_path, dirs_exist_ok=True)
    manifest = tmp_path / "run" / "run.json"
    manifest.write_text(manifest.read_text().replace(str(first_run), str(tmp_path)))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(publication, "find_spec", lambda name: None)
    capsys.readouterr()


def add_a_month():
    replace_input(RAIN)
    write_index(SOI, "soi.csv")


def replace_input(data):
    data.to_netcdf("new.nc")
    Path("new.nc").replace("rain.nc")


def cf_problems(path, monkeypatch):
    from compliance_checker.suite import CheckSuite

    def refuse(*args):
        raise AssertionError("the checker used the network")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    suite = CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as data:
        results, errors = suite.run_all(data, ["cf:1.8"])["cf:1.8"]
    assert results
    assert not errors
    return [text for result in results if result.value[0] < result.value[1] for text in result.msgs]


def test_the_outlook_is_the_librarys_issue():
    issue = SOI[:-1].wasp.fit(FITTED, MODEL).issue(SOI[:-1])
    assert_is_issue("run/outlook.nc", issue, MODEL.target(FITTED))
    assert xwasp.load("run/fit.zarr").model == MODEL
    assert Path("run/outlook.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(path.name for path in Path("run").iterdir()) == [
        "fit.zarr", "hindcast.zarr", "outlook.nc", "outlook.png", "run.json", "skill.nc"
    ]  # fmt: skip


def test_skill_is_that_of_an_expanding_hindcast(capsys):
    cv = xwasp.Expanding("1995", 120)
    target = MODEL.target(FITTED)
    usual = target.wasp.cross_validate(target, xwasp.Climatology(members=50), cv)
    written = by_lead("run/skill.nc")
    for suffix, x in {"_no_predictors": FITTED, "": SOI}.items():
        held_out = x.wasp.cross_validate(FITTED, MODEL, cv)
        skill = held_out.wasp.skill(target, ["crps", "crpss", "rpss"], usual)
        for name in skill:
            np.testing.assert_allclose(written[name + suffix], skill[name], rtol=1e-4, atol=1e-5)
    # August's issue at lead 3 is of the season that ends in November.
    spring = held_out.sel(lead=3).where(target.time.dt.month == 11)
    in_season = spring.wasp.skill(target, "crpss", usual).crpss
    np.testing.assert_allclose(written.crpss_season.sel(lead=3), in_season, atol=1e-5)
    error = {
        name: xskillscore.crps_ensemble(target[180:], forecast[180:], dim=[])
        for name, forecast in {"outlook": held_out, "usual": usual}.items()
    }
    gains = (error["usual"] - error["outlook"]).groupby("time.year").sum(min_count=1)
    test = stats.ttest_1samp(gains.transpose("year", "lead", ...), 0, alternative="greater")
    np.testing.assert_allclose(written.p_value[0], test.pvalue[0], rtol=1e-3)
    # At lead 3 no month has been observed, and history has to be beaten too.
    assert not (written.p_value[1] < 0.999 * test.pvalue[1]).any()
    assert (written.has_skill.sel(lon=142) == 1).all()
    assert (written.has_skill.sel(lon=144, lead=3) == 0).all()

    south = FITTED[:, 1].drop_vars("lat")
    for lead in (2, 3):
        history = monthly_regressions.hindcast(None, south, xwasp.Outlook(3, lead), [], 180, 120)
        expected = history.wasp.skill(target[:, 1].drop_vars("lat"), "crps").crps
        np.testing.assert_allclose(written.crps_history.sel(lead=lead)[1], expected, rtol=1e-4)

    assert xwasp_command("predict run -o again") == 0
    printed = capsys.readouterr()
    rows = {line.split()[3]: line.split() for line in printed.out.splitlines() if "   2  " in line}
    for title, name in {"outlook": "crpss", "history": "crpss_history"}.items():
        assert float(rows[title][-3]) == pytest.approx(written[name][0].mean().item(), abs=6e-4)
    usual_crps = written.crps_climatology.mean().item()
    assert float(rows["climatology"][-4]) == pytest.approx(usual_crps, 1e-3)
    assert "same issue again" in printed.err
    assert "No figure: that needs matplotlib" in printed.out


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_files_follow_cf(monkeypatch):
    data = xr.load_dataset("run/outlook.nc")
    assert data["median"].units == "mm"
    assert data[data["median"].grid_mapping].grid_mapping_name == "latitude_longitude"
    assert data[data.lat.bounds].values.tolist() == [[-19, -21], [-21, -23]]
    windows = data[data.time.bounds].dt.strftime("%Y-%m-%d").values.tolist()
    assert windows == [["2009-08-01", "2009-11-01"], ["2009-09-01", "2009-12-01"]]
    assert cf_problems("run/skill.nc", monkeypatch) == []


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_spi_on_a_projected_grid_keeps_its_mapping_bounds_and_calendar(monkeypatch):
    rain = FITTED.rename(lat="y", lon="x").convert_calendar("noleap")
    data = rain.assign_attrs(grid_mapping="albers").to_dataset()
    data["y"].attrs = {"standard_name": "projection_y_coordinate", "units": "km", "axis": "Y"}
    data["x"].attrs = {"standard_name": "projection_x_coordinate", "units": "km", "axis": "X"}
    data["x"].attrs["bounds"] = "x_edges"
    data["x_edges"] = (("x", "side"), [[138, 141.5], [141.5, 143], [143, 146]])
    projection = {
        "grid_mapping_name": "albers_conical_equal_area",
        "standard_parallel": -18.0,
        "longitude_of_central_meridian": 132.0,
        "latitude_of_projection_origin": 0.0,
        "false_easting": 0.0,
        "false_northing": 0.0,
    }
    data.assign(albers=((), 0, projection)).to_zarr("rain.zarr", zarr_format=2)
    assert xwasp_command("outlook rain.zarr --lead 3 4 --spi --base 1981 2005 -o spi -q") == 0

    model = xwasp.Outlook(3, [3, 4], spi=True, base=(1981, 2005))
    issue = rain.wasp.fit(rain, model).issue(rain)
    assert_is_issue("spi/outlook.nc", issue, model.target(rain), base=(1981, 2005))
    written = by_lead("spi/outlook.nc")
    moderate = ((issue > -1.5) & (issue <= -1)).mean("member")
    np.testing.assert_allclose(written.probability_moderate_drought.fillna(0), moderate)
    assert written[written["median"].grid_mapping].attrs == projection
    np.testing.assert_array_equal(written[written.x.bounds], data.x_edges)
    assert written.time.dt.calendar == "noleap"
    assert cf_problems("spi/outlook.nc", monkeypatch) == []


def test_issued_uses_nothing_later():
    is_past = RAIN.time <= np.datetime64("2009-08-01")
    replace_input(RAIN.where(is_past, -5))
    write_index(SOI.where(is_past, 2.5), "soi.csv")
    assert xwasp_command(f"{OUTLOOK} --issued 2009-08 -o cut") == 0
    for name in ("outlook.nc", "skill.nc"):
        xr.testing.assert_identical(xr.load_dataset(f"cut/{name}"), xr.load_dataset(f"run/{name}"))
    assert xwasp.load("cut/fit.zarr").params.equals(xwasp.load("run/fit.zarr").params)


def test_a_seasons_index_is_stamped_on_its_last_month(capsys):
    seasons = "DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ".split()  # noqa: SIM905
    # Each season has the fitted value of its last month, so any other stamp would be a revision.
    by_middle = SOI.shift(time=-1)[:-2].to_series()
    rows = [f"{seasons[t.month - 1]} {t.year} {v}" for t, v in by_middle.items()]
    Path("oni.txt").write_text("\n".join(["SEAS YR soi", *rows]))
    assert xwasp_command("predict run -p oni.txt -o next --issued 2009-08") == 0
    printed = capsys.readouterr()
    assert "begins in 1980-02, ends in 2009-08" in printed.out  # JJA holds August.
    assert printed.err == ""


def test_predictors_keep_their_own_ends_and_grids(capsys):
    rng = np.random.default_rng(0)
    late = SOI.copy(data=rng.standard_normal(SOI.size).round(3)).rename("dmi")[60:-3]
    write_index(late, "dmi.csv")
    noise = xr.DataArray(rng.standard_normal((SOI.size, 3, 2)), dims=("time", "lat", "lon"))
    sst = (SOI + noise).assign_coords(lat=[0, 5, 10], lon=[190, 195]).rename("sst")
    sst.to_netcdf("sst.nc")
    soil = FITTED.copy(data=rng.random(FITTED.shape)).rename("soil").drop_attrs()
    soil.to_netcdf("soil.nc")
    assert xwasp_command(f"{OUTLOOK} -p dmi.csv sst.nc soil.nc -o four") == 0
    printed = capsys.readouterr()
    assert "ends in 2009-06; carried forward to 2009-08" in printed.out
    assert printed.err.count("'dmi' ends in 2009-06") == 1

    x = xr.merge([SOI, late, sst.rename(lat="latitude", lon="longitude"), soil], join="outer")
    with pytest.warns(UserWarning, match="carried forward"):
        issue = x.wasp.fit(FITTED, MODEL).issue(x, FITTED)
    assert_is_issue("four/outlook.nc", issue, MODEL.target(FITTED))


def test_daily_files_are_totalled_to_whole_months_and_may_stay_lazy(monkeypatch, capsys):
    days = xr.date_range("1980-01-01", "2009-09-12")
    rate = (RAIN / RAIN.time.dt.days_in_month).reindex(time=days, method="ffill")
    rate = rate.rename("rain").assign_attrs(units="mm/day")
    for decade, part in rate.groupby(rate.time.dt.year // 10):
        part.to_netcdf(f"daily_{decade}.nc")
    monkeypatch.setattr(monthly, "_MOST_BYTES_IN_MEMORY", 0)
    assert xwasp_command(f"{OUTLOOK.replace('rain.nc', 'daily_*.nc')} -o daily") == 0
    assert "totalled to whole months; 2009-09 is unfinished" in capsys.readouterr().out
    for name in ("outlook.nc", "skill.nc"):
        xr.testing.assert_allclose(xr.load_dataset(f"daily/{name}"), xr.load_dataset(f"run/{name}"))
    assert by_lead("daily/outlook.nc")["median"].units == "mm"

    # As a shell expands it, in any order.
    assert xwasp_command("predict daily daily_200.nc daily_198.nc daily_199.nc -o next") == 0
    xr.testing.assert_allclose(by_lead("next/outlook.nc"), by_lead("run/outlook.nc"))
    for days_given, message in {1: "a day's or a month's", 12: "holds no whole month"}.items():
        rate[-12:][:days_given].to_netcdf(f"{days_given}.nc")
        assert xwasp_command(f"predict daily {days_given}.nc -o other") == 1
        assert message in capsys.readouterr().err
    rate[-5:].to_netcdf("daily_extra.nc")
    assert xwasp_command("predict daily -o other") == 1
    assert "both hold 2009-09-08" in capsys.readouterr().err
    rate[-5:].assign_attrs(units="in/day").to_netcdf("inches.nc")
    assert xwasp_command("predict daily daily_198.nc inches.nc -o other") == 1
    assert "is in 'in/day', not 'mm/day'" in capsys.readouterr().err


def test_predict_gives_what_issue_gives_with_no_refit(monkeypatch, capsys):
    issue = xwasp.load("run/fit.zarr").issue(SOI, observed=RAIN).compute()
    add_a_month()
    before = snapshot("run")
    monkeypatch.setattr(xwasp.Outlook, "_training", None)
    assert xwasp_command("predict run -o next") == 0
    assert capsys.readouterr().err == ""
    assert_is_issue("next/outlook.nc", issue, MODEL.target(FITTED))
    assert snapshot("run") == before
    earlier, later = by_lead("run/skill.nc"), by_lead("next/skill.nc")
    np.testing.assert_array_equal(later.crpss, earlier.crpss)
    assert (later.crpss_season != earlier.crpss_season).all()

    # Only the months since, upside down, and under other names; into the fit's own folder.
    RAIN[-1:, ::-1].to_netcdf("september.nc")
    write_index(SOI[-12:].rename("latest"), "recent.csv")
    update = "predict run/fit.zarr september.nc -o run --overwrite -p"
    assert xwasp_command(f"{update} recent.csv") == 1
    assert "write soi=FILE" in capsys.readouterr().err
    assert xwasp_command(f"{update} soi=recent.csv") == 0
    xr.testing.assert_identical(by_lead("run/outlook.nc"), by_lead("next/outlook.nc"))
    assert not Path("run/outlook.png").exists()  # It was of August's issue.
    assert xwasp_command("predict run rain.nc -p soi.csv -o third") == 0
    assert Path("third/skill.nc").exists()


def test_predict_tells_of_revised_and_moved_files(capsys):
    update = RAIN * 1.01  # A routine correction.
    update[:, 1, 1] /= 25.4
    replace_input(update.assign_attrs(units="mm"))
    write_index(SOI + 27, "soi.csv")
    assert xwasp_command("predict run -o next") == 0
    of_rain, of_index = capsys.readouterr().err.splitlines()
    assert "rain differs much from the months that were fitted at 1 of 5 cells" in of_rain
    assert "'soi' differs much" in of_index
    Path("rain.nc").rename("moved.nc")
    assert xwasp_command("predict run -o other") == 1
    assert "no longer there; name the updated input" in capsys.readouterr().err


def test_stamps_at_the_end_can_be_declared_and_are_remembered(capsys):
    ends = RAIN.assign_coords(time=xr.date_range("1980-02", periods=RAIN.time.size, freq="MS"))
    ends = ends.convert_calendar("noleap")
    ends.time.attrs["bounds"] = "time_bnds"  # As from CESM, through a tool that dropped them.
    ends[-150:-1].to_netcdf("ends.nc")
    assert xwasp_command("outlook ends.nc -o ends") == 1
    assert "if the stamps are ends, use --stamps end" in capsys.readouterr().err
    assert xwasp_command("outlook ends.nc -o ends --stamps end") == 0
    ends[-1:].to_netcdf("last.nc")
    assert xwasp_command("predict ends last.nc -o next") == 0
    model, fitted = xwasp.Outlook(3, [3]), RAIN[-150:-1]
    issue = fitted.wasp.fit(fitted, model).issue(RAIN[-150:])
    assert_is_issue("next/outlook.nc", issue, model.target(fitted))


def test_an_outlook_of_noise_is_shown_as_reliable():
    noise = np.random.default_rng(0).normal(size=(RAIN.time.size, 150))
    y = xr.DataArray(noise, {"time": RAIN.time}, ("time", "cell"), name="noise")
    period = hindcast.Period(first=12 * 1995, last=12 * 2009 + 8, refit_years=10)
    scores = hindcast.score_hindcast(None, y, xwasp.Outlook(1, [1]), period, base=None)
    table = scores[["forecast_probability", "observed_frequency", "count"]].compute()
    common = table.where(table["count"] > 1500)
    assert abs(common.observed_frequency - common.forecast_probability).max() < 0.06


def test_predict_takes_a_fit_from_python_and_no_other_fits_skill(capsys):
    model = xwasp.Outlook(window=2, lead=1, statistic="mean")
    fit = SOI[:-1].wasp.fit(FITTED, model)
    fit.save("run/fit.zarr", overwrite=True)
    add_a_month()
    assert xwasp_command("predict run rain.nc -p soi.csv -o next") == 0
    assert "skill is not known" in capsys.readouterr().err
    assert sorted(os.listdir("next")) == ["outlook.nc", "run.json"]  # noqa: PTH208
    median = fit.issue(SOI, RAIN).median("member")
    np.testing.assert_allclose(by_lead("next/outlook.nc")["median"][0], median)

    SOI.wasp.fit(RAIN).save("wasp.nc")
    assert xwasp_command("predict wasp.nc rain.nc") == 1
    assert "a fit of WASP, but predict issues only outlooks" in capsys.readouterr().err


def test_an_interrupted_run_keeps_the_last_and_resumes(monkeypatch, capsys):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    add_a_month()
    before = snapshot("run")
    command = "outlook rain.nc -o run --overwrite"
    with monkeypatch.context() as patch:
        patch.setattr(xwasp.Fit, "save", interrupt)
        assert xwasp_command(command) == 130
    assert snapshot("run") == before
    shutil.copytree("run/.xwasp-unfinished", "fresh/.xwasp-unfinished")
    assert xwasp_command("outlook rain.nc --lead 4 -o fresh") == 1
    assert "other inputs or settings" in capsys.readouterr().err

    assert xwasp_command(command) == 0
    assert "already written" in capsys.readouterr().err
    assert by_lead("run/outlook.nc").season.values.tolist() == ["OND 2009"]
    assert not Path("run/.xwasp-unfinished").exists()


@pytest.mark.parametrize("failing_move", range(8))
def test_a_folder_never_holds_files_of_two_runs(monkeypatch, failing_move):
    before = snapshot("run")
    folder = run_folder.RunFolder("run", overwrite=True)
    rename = run_folder._rename
    moves = iter(range(100))

    def fail_once(source, target):
        if next(moves) == failing_move:
            raise PermissionError(f"{source} is open in a spreadsheet")
        rename(source, target)

    monkeypatch.setattr(run_folder, "_rename", fail_once)
    with pytest.raises(PermissionError):
        folder.publish([], {"outlook.csv": b"new"}, {})
    if failing_move < 6:  # One of the six old files could not be moved out.
        assert snapshot("run") == before
        return
    assert not set(snapshot("run").values()) & set(before.values())
    with pytest.warns(UserWarning, match="now complete"):
        folder.check()
    assert set(snapshot("run")) == {"outlook.csv", "run.json"}


def test_nothing_foreign_is_replaced(capsys):
    Path("mine").mkdir()
    Path("mine/outlook.png").write_text("keep")
    shutil.copytree("run", "other")
    before = snapshot(Path())
    for command, message in {
        f"{OUTLOOK} -o run": "pass --overwrite",
        f"{OUTLOOK} -o mine --overwrite": "never replaced",
        "forecast rain.nc -p soi.csv -o run --overwrite": "holds an outlook",
        "predict run -o other --overwrite": "choose another --output",
    }.items():
        assert xwasp_command(command) == 1
        assert message in capsys.readouterr().err
    assert snapshot(Path()) == before


def test_results_go_to_a_url_and_come_back(tmp_path):
    url = f"memory://{tmp_path.name}/run"
    assert xwasp_command(f"outlook rain.nc --hindcast-from 2005 -q -o {url}") == 0
    add_a_month()
    assert xwasp_command(f"predict {url} -o {url} --overwrite") == 0
    assert xwasp_command(f"predict {url} -o next") == 0
    assert json.loads(Path("next/run.json").read_text())["issued"] == "2009-09"
    assert by_lead("next/skill.nc").hindcast.startswith("2005-01")


def test_worker_processes_give_the_same_outlook():
    assert xwasp_command(f"{OUTLOOK} -o cluster --workers 1") == 0
    xr.testing.assert_identical(by_lead("cluster/outlook.nc"), by_lead("run/outlook.nc"))
    xr.testing.assert_identical(by_lead("cluster/skill.nc"), by_lead("run/skill.nc"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("outlook rain.nc -r snow", "it has 'rain'"),
        ("outlook two.nc", "as in --response rain"),
        ("outlook none_*.nc", "No file matches"),
        ("outlook rain.nc soi.csv", "after --predictors"),
        ("outlook rain.nc --lead 0", "--window 3 --lead 3"),
        ("outlook rain.nc --issued 2011-01", "its last before it is 2009-08"),
        ("outlook rain.nc --issued 1985-01", "Outlook needs 10"),
        ("outlook rain.nc --hindcast-from 1982", "use 1991 to 2007"),
        ("outlook rain.nc --base 1900 1930", "--base 1900 1930 is outside"),
        ("outlook rain.nc -p old.csv", "ends in 2005-12"),
        ("outlook two.nc -r balance", "pass --signed"),
        ("outlook rain.nc --coordinates soi.csv", "is for a table"),
        ("outlook rain.nc -o out.nc", "--output out."),
        ("predict run --issued 2009-01", "xwasp outlook with --issued 2009-01"),
        ("predict run half.nc", "not on the fit's cells"),
        ("predict run --units K", "'mm'"),
        ("predict rain.nc", "holds no finished fit"),
    ],
)
def test_bad_input_names_its_fix_and_keeps_the_last_run(capsys, command, message):
    FITTED.to_dataset().assign(balance=(FITTED - 50).assign_attrs(units="mm")).to_netcdf("two.nc")
    FITTED[..., :2].to_netcdf("half.nc")
    write_index(SOI.sel(time=slice("2005")), "old.csv")
    before = snapshot(Path())
    name, rest = command.split(" ", 1)
    assert xwasp_command(f"{name} -o run --overwrite {rest}") == 1
    *warned, line = capsys.readouterr().err.splitlines()
    assert message in line
    assert len(warned) <= 1
    assert snapshot(Path()) == before
    assert not Path("run/.xwasp-unfinished").exists()


@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_classic_file_that_is_cut_short_is_not_read_as_dry(unlimited):
    packed = {"rain": {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1}}
    rain = RAIN[:, 1:]  # Three shorts a month, which the file pads.
    rain.to_netcdf("whole.nc", format="NETCDF3_CLASSIC", unlimited_dims=unlimited, encoding=packed)
    np.testing.assert_allclose(open_store("whole.nc").rain, rain, atol=0.051)
    for lost_bytes in (8, 30, 1200):
        Path("cut.nc").write_bytes(Path("whole.nc").read_bytes()[:-lost_bytes])
        with pytest.raises(ValueError, match="shorter than its header says"):
            open_store("cut.nc")


def test_a_damaged_block_gets_a_line(capsys):
    RAIN.to_netcdf("zipped.nc", encoding={"rain": {"zlib": True}})
    content = Path("zipped.nc").read_bytes()
    Path("damaged.nc").write_bytes(content[:-6000] + bytes(1000) + content[-5000:])
    assert xwasp_command("predict run damaged.nc -o next") == 1
    assert "may be damaged" in capsys.readouterr().err


def test_negative_rain_is_named_beside_the_nan_that_r_writes():
    rain = FITTED.copy()
    rain.values.view(np.uint64)[::7] = 0x7FF00000000007A2
    rain[1, 1, 1] = -9.9
    with pytest.raises(ValueError, match=r"negative rain, such as -9\.9\."):
        MODEL.target(rain)


@pytest.mark.real_data
def test_australian_spi_from_the_providers_index_files(data_dir, capsys):
    indices = [data_dir / "index-files" / name for name in ("nino34.long.data", "soi_monthly.txt")]
    flags = f"-r rain -p {indices[0]} {indices[1]} --spi --issued 2009-08 --mask study -o aus -q"
    assert xwasp_command(f"outlook {data_dir / 'australia.nc'} {flags}") == 0
    assert "138 cells" in capsys.readouterr().out
    skill = by_lead("aus/skill.nc")
    assert skill.crpss.mean() > skill.crpss_no_predictors.mean() > 0.03
