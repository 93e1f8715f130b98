"""The figures behind `.wasp.plot`. Matplotlib is imported when the first one is drawn.

The figures are in `wavelets.py`, `maps.py`, `leads.py`, `ensembles.py`, `outlooks.py` and
`diagrams.py`; `overview.py` is the demo's page, and `outlook_page.py`, with `station_bars.py`, that
of ``xwasp outlook``. They share `selecting.py` (what to draw), `cell_geometry.py` (where),
`colour_scales.py` and `category_colours.py`, `text.py` and `canvas.py`.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from xwasp._labels.pandas_inputs import Variables, taking_pandas
from xwasp._plot import diagrams, ensembles, leads, maps, outlooks, wavelets

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _method(
    figure: Callable[Concatenate[Any, _Arguments], _Result],
) -> Callable[Concatenate["Plots", _Arguments], _Result]:
    """A figure whose first argument is the object before `.wasp.plot`."""

    @wraps(figure)
    def draw(plots: "Plots", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        drawn: _Result = taking_pandas(figure)(plots._data, *args, **kwargs)
        return drawn

    return draw


class Plots:
    """Matplotlib figures of the object before ``.wasp.plot``; they need the ``plot`` extra."""

    def __init__(self, data: Variables) -> None:
        self._data = data

    bands = _method(wavelets.bands)
    spectrum = _method(wavelets.spectrum)
    skill_map = _method(maps.skill_map)
    leading_predictor = _method(maps.leading_predictor)
    skill_by_lead = _method(leads.skill_by_lead)
    weights_by_lead = _method(leads.weights_by_lead)
    pit_histogram = _method(ensembles.pit_histogram)
    fan = _method(ensembles.fan)
    categories = _method(outlooks.categories)
    exceedance = _method(outlooks.exceedance)
    reliability = _method(diagrams.reliability)
    roc = _method(diagrams.roc)

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        calls = ", ".join(f".wasp.plot.{name}()" for name in vars(Plots) if name[0] != "_")
        raise TypeError(f".wasp.plot is not one figure; call one of {calls}.")
