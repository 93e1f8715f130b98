"""``xwasp demo``: the main job on the synthetic example."""

import sys
from argparse import Namespace
from importlib.util import find_spec
from pathlib import Path

from xwasp._cli.job import Folder, Job, summary
from xwasp._models.wasp import WASP
from xwasp._plot.overview import save_overview
from xwasp.datasets._example import example

_BLOCKS = 4


def run(options: Namespace) -> None:
    """Print the example's held-out skill; with an output folder, save the results and a figure."""
    folder = Folder(options.output, options.overwrite) if options.output else None
    if folder:
        folder.check()
        if Path(folder / "overview.png").exists() and not options.overwrite:
            raise FileExistsError(f"{folder / 'overview.png'} exists; pass --overwrite.")
    if not options.quiet:
        print("The first run compiles the kernels, which takes up to a minute.", file=sys.stderr)
    data, model = example(), WASP()
    job = Job.of(data[["nino34", "pdo", "sam", "dmi"]], data.spi12, model, _BLOCKS)
    print("Synthetic data: drought (spi12) from four climate indices, 1920-2019")
    print(summary(folder.save(job, progress=False) if folder else job.scores, model, _BLOCKS))
    if not folder:
        return
    print(folder.contents)
    if find_spec("matplotlib") is None:
        print("No figure: that needs xwasp's 'plot' extra.")
        return
    save_overview(folder / "overview.png", data, job.hindcast, job.skill, job.plain_skill, job.fit)
    print(f"Drew {folder / 'overview.png'}")
