"""Write and open whole Datasets as zarr or NetCDF, chosen by the name."""

import os
import shutil
import tempfile
from pathlib import Path

import xarray as xr

Store = str | os.PathLike[str]


def is_netcdf(store: Store) -> bool:
    """Whether the name asks for NetCDF; anything else is zarr."""
    return Path(store).suffix.lower() in (".nc", ".nc4", ".cdf", ".netcdf")


def open_store(store: Store) -> xr.Dataset:
    """Open a NetCDF file or a zarr store lazily."""
    path = Path(store)
    if not path.exists():
        raise FileNotFoundError(f"{store} does not exist.")
    try:
        if path.is_dir():
            return xr.open_zarr(path, consolidated=False, decode_timedelta=None)
        return xr.open_dataset(path, chunks={})
    except (ValueError, OSError, KeyError) as error:
        raise ValueError(f"{store} is not a readable NetCDF file or zarr store.") from error


def save_store(data: xr.Dataset, store: Store) -> None:
    """Write beside the target and then swap, so that a failed write leaves the old one whole."""
    path = Path(store)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=f".{path.name}.") as folder:
        new, old = Path(folder, "new"), Path(folder, "old")
        if is_netcdf(path):
            data.drop_encoding().to_netcdf(new)
        else:
            data.drop_encoding().to_zarr(new, zarr_format=2)
        if path.is_dir():
            shutil.move(path, old)
        new.replace(path)
