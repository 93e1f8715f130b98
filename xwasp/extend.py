"""Add a model, a regressor or a splitter of your own.

Subclass `Model`, `Regressor` or `Splitter` as a frozen dataclass of settings, and define the
methods that its documentation lists. Their names start with an underscore because users of your
class never call them; they are as stable as the rest of the public API.
"""

from xwasp._engine.map_cells import Input, Output
from xwasp._models.base.folds import Cases, Fold
from xwasp._models.base.protocol import Fitted, Model, Solver, Training
from xwasp._models.base.series_models import series_forecast, series_training
from xwasp._models.wasp.regressors import Regressor, Sample
from xwasp._verify.splitters import Splitter

__all__ = [
    "Cases",
    "Fitted",
    "Fold",
    "Input",
    "Model",
    "Output",
    "Regressor",
    "Sample",
    "Solver",
    "Splitter",
    "Training",
    "series_forecast",
    "series_training",
]
