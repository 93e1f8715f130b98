"""The two parameters that every fit has."""

import numpy as np

from xwasp._engine.map_cells import Output
from xwasp._kernels.status import Status

STATUS = Output(
    attrs={
        "long_name": "outcome of the fit",
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    },
    dtype=np.int8,
    fill=Status.MASKED.value,
)
N_VALID = Output(attrs={"long_name": "calibration rows", "units": "1"}, dtype=np.int32, fill=0)
