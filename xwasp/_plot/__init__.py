"""The figures behind `.wasp.plot`. Matplotlib is imported when the first one is drawn."""

from types import MethodType

from xwasp._labels.axes import Data
from xwasp._plot.bands import bands, spectrum
from xwasp._plot.ensembles import fan, pit_histogram
from xwasp._plot.leads import skill_by_lead, weights_by_lead
from xwasp._plot.maps import leading_predictor, skill_map


class Plots:
    """Matplotlib figures of the object before ``.wasp.plot``; they need the ``plot`` extra.

    ``bands`` and ``spectrum`` draw a series; ``skill_map`` and ``skill_by_lead`` scores;
    ``leading_predictor`` and ``weights_by_lead`` a selection or a fit's parameters; and
    ``pit_histogram`` and ``fan`` an ensemble.
    """

    def __init__(self, data: Data) -> None:
        self.bands = MethodType(bands, data)
        self.spectrum = MethodType(spectrum, data)
        self.skill_map = MethodType(skill_map, data)
        self.leading_predictor = MethodType(leading_predictor, data)
        self.skill_by_lead = MethodType(skill_by_lead, data)
        self.weights_by_lead = MethodType(weights_by_lead, data)
        self.pit_histogram = MethodType(pit_histogram, data)
        self.fan = MethodType(fan, data)

    def __call__(self, *args: object, **kwargs: object) -> None:
        names = ", ".join(f".wasp.plot.{name}()" for name in vars(self))
        raise TypeError(f".wasp.plot is not one figure; call one of {names}.")
