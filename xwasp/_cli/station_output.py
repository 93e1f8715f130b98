"""An issue's products at stations, as a CSV file with a row for each station and lead."""

import numpy as np
import pandas as pd
import xarray as xr

from xwasp._io.index_files.write_table import csv_bytes
from xwasp._labels.attributes import LOOK_AHEAD
from xwasp._models.base.issue import month_label

_DIGITS = 6
_TIMES = ("issued", "time", "season", "lead")


def as_csv(products: xr.Dataset, *, issue: int, window: int) -> bytes:
    """The table of products by lead and at most one dim of cells."""
    cell_dims = [dim for dim in products.dims if dim != "lead"]
    frame = products.reset_index([dim for dim in cell_dims if _is_stacked(products, dim)])
    frame = frame.drop_vars([name for name in frame.coords if not frame[name].ndim])
    rows = frame.to_dataframe([*cell_dims, "lead"]).reset_index()

    places = [name for name in rows if name not in (*products.data_vars, *_TIMES)]
    last_months = issue + rows["lead"].to_numpy()
    about = {
        "issued": month_label(issue),
        "lead": rows["lead"],
        "season": rows["season"],
        "first_month": [month_label(month - window + 1) for month in last_months],
        "last_month": [month_label(month) for month in last_months],
        "target": products.attrs["target"],
    }
    units = [products[name].attrs.get("units", "") for name in ("median", "crps") if name in rows]
    notes = {"units": units[0], "base_period": products.attrs["base_period"]}
    notes |= {key: products.attrs[key] for key in ("hindcast", LOOK_AHEAD) if key in products.attrs}

    values = rows[list(products.data_vars)]
    # Rounded here, since a station's coordinates must keep all their digits.
    values = values.map(lambda value: np.float64(f"{value:.{_DIGITS}g}"))
    table = pd.concat([rows[places], pd.DataFrame(about), values], axis=1)
    return csv_bytes(table.assign(**notes))


def _is_stacked(data: xr.Dataset, dim: object) -> bool:
    return isinstance(data.indexes.get(dim), pd.MultiIndex)
