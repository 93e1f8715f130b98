"""``xwasp demo``: the main job on the synthetic example."""

import io
from argparse import Namespace
from importlib.util import find_spec
from typing import Any

from xwasp._cli.job import Folder, Job, summary
from xwasp._io.stores.location import Location
from xwasp._io.stores.open_save import identify
from xwasp._models.wasp.model import WASP
from xwasp._plot.overview import save_overview
from xwasp.datasets._example import example

_BLOCKS = 4
_FIGURE = "overview.png"


def _check(folder: Folder) -> None:
    """`Folder.check`, for the figure too. It comes after the fit, so without one it is foreign."""
    folder.check()
    figure = Location.of(folder / _FIGURE)
    if figure.exists() and not (figure.is_file() and identify(folder / "fit.zarr") == "fit"):
        raise FileExistsError(
            f"{folder / _FIGURE} was not written by this command, so it is never replaced; "
            "choose another --output."
        )


def run(options: Namespace) -> None:
    """Print the example's held-out skill; with an output folder, save the results and a figure."""
    folder = Folder(options.output, options.overwrite) if options.output else None
    if folder:
        _check(folder)
    data = example()
    model = WASP()
    job = Job.of(data[["nino34", "pdo", "sam", "dmi"]], data.spi12, model, _BLOCKS)
    print("Synthetic data: drought (spi12) from four climate indices, 1920-2019")
    print(summary(folder.save(job, progress=False) if folder else job.scores, model, _BLOCKS))
    if not folder:
        return
    print(folder.contents)
    if find_spec("matplotlib") is None:
        print("No figure: that needs xwasp's 'plot' extra.")
        return
    image: Any = io.BytesIO()
    save_overview(image, data, job.hindcast, job.skill, job.plain_skill, job.fit)
    Location.of(folder / _FIGURE).write(image.getvalue())
    print(f"Drew {folder / _FIGURE}")
