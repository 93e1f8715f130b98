"""Redraw the two stored pictures: ``python docs/draw_figures.py``."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import xwasp

DOCS = Path(__file__).parent

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "xwasp", "demo", "--output", folder], check=True)
    shutil.copy(Path(folder, "overview.png"), DOCS)

ds = xwasp.datasets.example()
hindcast = ds[["nino34", "pdo", "sam", "dmi"]].wasp.cross_validate(ds.spi12)
hindcast.wasp.skill(ds.spi12).wasp.plot.skill_map("correlation")
plt.savefig(DOCS / "readme-map.png", dpi=80, bbox_inches="tight")
