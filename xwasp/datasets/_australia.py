"""The real Australian drought data that come with R's WASP package."""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._checks import import_extra
from xwasp._typing import Array

_COMMIT = "68f078ed73457310fa54854a78cfc0d5074879b9"
_URL = f"https://raw.githubusercontent.com/cran/WASP/{_COMMIT}/data/"
# Each file holds one R object of the same name.
_SHA256 = {
    "data.AWAP.2.5": "2f76ea0ff78fa8cec1981feffa728f91e031070f3a181f573ea16311ec3193c0",
    "SPI.12": "2350de4318c2fcb1a835d17ee7a8cc4a4fe72d666384b9f96c7aabffe36445f3",
    "data.CI": "239c895545a49fbd7982754b71c73753736f3c78fbee8d070e5ed8b9ae1d49aa",
    "lat_lon.2.5": "7dda2ef5ece245c690c3ab28231c050e9da3d20f9de79570b3241b52d83c89a9",
    "Ind_AWAP.2.5": "14d81888ece7629fa2e7983002f4c35c616cdfe86c1a1a32fda634a3a70bdae8",
}
# In the order of the file's columns: long name and units.
_INDICES = {
    "nino34": ("Niño 3.4 index", "K"),
    "pdo": ("Pacific Decadal Oscillation index", "1"),
    "sam": ("Southern Annular Mode index", "1"),
    "dmi": ("Dipole Mode Index", "K"),
}
# The rain carries no dates. The checksums fix the others', so they need not be read.
_FIRST_YEAR = 1900
_FIRST_SPI_YEAR = 1910
_ATTRS = {
    "title": "Australian rainfall, drought and climate indices (real data)",
    "source": "Rain: Australian Bureau of Meteorology (AWAP). Indices: Met Office and NOAA. "
    f"Prepared, with the SPI, by the authors of R's WASP package (cran/WASP, commit {_COMMIT}).",
    "references": "Jiang, Rashid, Johnson and Sharma (2021), Environmental Modelling and Software "
    "135, 104907",
    "license": "Each provider's own terms",
}
_INSTEAD = "xwasp.datasets.example() is a synthetic stand-in that needs no download."


def _local(folder: Path, name: str) -> Path:
    path = folder / f"{name}.rda"
    if not path.is_file():
        raise FileNotFoundError(
            f"{folder} lacks {path.name}; complete that folder, or unset XWASP_DATA to download "
            f"the files. {_INSTEAD}"
        )
    if hashlib.sha256(path.read_bytes()).hexdigest() != _SHA256[name]:
        raise ValueError(
            f"{path} is not the published file: its SHA-256 differs. Replace it, or unset "
            "XWASP_DATA to download the files."
        )
    return path


def _fetched(url: str, cache: str | os.PathLike[str] | None, name: str) -> Path:
    pooch = import_extra("pooch", "data")
    folder = Path(pooch.os_cache("xwasp") / "wasp-r" if cache is None else cache).expanduser()
    file = f"{name}.rda"
    address = f"{url.rstrip('/')}/{file}"
    try:
        return Path(pooch.retrieve(address, f"sha256:{_SHA256[name]}", file, folder))
    except PermissionError as error:
        raise PermissionError(f"Cannot write to {folder}; pass another cache=.") from error
    except OSError as error:
        raise ConnectionError(
            f"Could not download {address} ({type(error).__name__}). If you are offline, set "
            f"XWASP_DATA to a folder with the five R files in wasp-r/. {_INSTEAD}"
        ) from error
    except ValueError as error:
        raise ValueError(
            f"{address} did not give the published file. {error} {_INSTEAD}"
        ) from error


def _read(path: Path) -> Any:
    # rdata cannot build a multivariate time series, so take every class's bare contents.
    bare = dict.fromkeys(("mts", "ts", "data.frame"), lambda contents, _attributes: contents)
    return import_extra("rdata", "data").read_rda(path, constructor_dict=bare)[path.stem]


def _assemble(objects: dict[str, Any]) -> xr.Dataset:
    """Cells run west to east, then north to south."""
    lat, lon = (pd.unique(np.asarray(objects["lat_lon.2.5"][name])) for name in ("lat", "lon"))
    months = len(objects["data.AWAP.2.5"])

    def gridded(name: str, first_year: int) -> Array:
        values = np.full((months, lat.size * lon.size), np.nan)
        values[12 * (first_year - _FIRST_YEAR) :] = np.asarray(objects[name])
        return values.reshape(months, lat.size, lon.size)

    fields = {
        "rain": (gridded("data.AWAP.2.5", _FIRST_YEAR), "monthly rainfall total", "mm"),
        "spi12": (gridded("SPI.12", _FIRST_SPI_YEAR), "12-month SPI", "1"),
    }
    variables: dict[str, Any] = {
        name: (("time", "lat", "lon"), values, {"long_name": title, "units": units})
        for name, (values, title, units) in fields.items()
    }
    columns = np.array(objects["data.CI"])[:months].T
    for column, (name, (title, units)) in zip(columns, _INDICES.items(), strict=True):
        variables[name] = ("time", column, {"long_name": title, "units": units})
    numbers = np.arange(1, lat.size * lon.size + 1).reshape(lat.size, lon.size)
    study = np.isin(numbers, objects["Ind_AWAP.2.5"])
    coords = {
        "time": pd.date_range(f"{_FIRST_YEAR}-01-01", periods=months, freq="MS", unit="ns"),
        "lat": ("lat", lat, {"long_name": "latitude", "units": "degrees_north"}),
        "lon": ("lon", lon, {"long_name": "longitude", "units": "degrees_east"}),
        "study": (("lat", "lon"), study, {"long_name": "cell of the drought study"}),
        "grid_id": (("lat", "lon"), numbers, {"long_name": "cell number in the drought study"}),
    }
    return xr.Dataset(variables, coords, dict(_ATTRS))


def australia(*, url: str | None = None, cache: str | os.PathLike[str] | None = None) -> xr.Dataset:
    """Real monthly rain and drought over Australia on a 2.5° grid, 1900-2009, with four indices.

    The five data files of R's WASP package (2.4 MB) are read from ``$XWASP_DATA/wasp-r`` if that
    folder exists. Otherwise they are downloaded once, from a fixed commit of ``cran/WASP`` on
    GitHub. Either way their SHA-256 sums are checked. This needs the ``data`` extra.

    The rain is the Australian Bureau of Meteorology's (AWAP), and the indices are the Met Office's
    and NOAA's, each under its provider's terms. The paper's authors prepared them and computed the
    SPI, which is close to, but not the same as, ``rain.wasp.spi(12)``.

    Parameters
    ----------
    url : str, optional
        The address of a folder that mirrors the five files.
    cache : str or path, optional
        Where downloads are kept; by default ``xwasp/wasp-r`` in the user's cache folder.

    Returns
    -------
    Dataset
        ``rain``, and ``spi12`` from 1910, both (time, lat, lon) and NaN at sea; ``nino34``,
        ``pdo``, ``sam`` and ``dmi``; and the coordinates ``study``, which marks the paper's 138
        cells, and ``grid_id``, its cell numbers.

    Raises
    ------
    ConnectionError
        If a download is needed and fails. `example` works offline.

    See Also
    --------
    example : A synthetic stand-in, which needs no download.

    References
    ----------
    Jiang, Rashid, Johnson and Sharma (2021), *Environmental Modelling and Software* 135, 104907.

    Examples
    --------
    >>> import xwasp
    >>> int(xwasp.datasets.australia().study.sum())  # doctest: +SKIP
    138
    """
    if url is not None and not str(url).startswith(("http://", "https://")):
        raise ValueError(
            f"url={url!r} is not an http(s) address; for files on disk, set XWASP_DATA to the "
            "folder that holds wasp-r/."
        )
    import_extra("rdata", "data")  # Name a missing extra before anything is downloaded.
    root = os.environ.get("XWASP_DATA")
    if root and (folder := Path(root).expanduser() / "wasp-r").is_dir():
        paths = [_local(folder, name) for name in _SHA256]
    else:
        paths = [_fetched(url or _URL, cache, name) for name in _SHA256]
    return _assemble({path.stem: _read(path) for path in paths})
