from . import datasets as datasets
from ._models.climatology import Climatology as Climatology
from ._models.fit import Fit as Fit
from ._models.fit import load as load
from ._models.persistence import Persistence as Persistence
from ._models.regressors import Linear as Linear
from ._models.transform import VarianceTransform as VarianceTransform
from ._models.wasp import WASP as WASP
from ._verify.splitters import Blocks as Blocks
from ._verify.splitters import Expanding as Expanding
from ._verify.splitters import LeaveOneYearOut as LeaveOneYearOut
from ._verify.splitters import Split as Split

__version__: str
