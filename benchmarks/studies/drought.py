"""Australian drought, beside Jiang, Rashid, Johnson and Sharma (2021): 138 cells, 1910-2009."""

from dataclasses import replace

import numpy as np
import xarray as xr

import xwasp
from benchmarks.harness import data_folder, report

INDICES = ["nino34", "pdo", "sam", "dmi"]
PUBLISHED = xwasp.WASP.published(levels=8)
UNTRANSFORMED = xwasp.WASP(None, xwasp.PIC(), xwasp.KNN(extrapolate=None))

PAPER_IMPROVED = {"spi12": 99, "spi36": 97}
PAPER_TABLE_3 = {
    ("spi12", "transformed"): "114/14/7/3",
    ("spi36", "transformed"): "123/11/4/0",
    ("spi12", "untransformed"): "98/13/12/13",
    ("spi36", "untransformed"): "63/38/22/12",
}
# Mean PDF skill, biased and unbiased, by wavelet and depth.
PAPER_TABLE_5 = {
    "spi12": {("haar", 9): (0.664, 0.672), ("d8", 8): (0.658, 0.685), ("d16", 7): (0.635, 0.652)},
    "spi36": {("haar", 9): (0.679, 0.699), ("d8", 8): (0.716, 0.718), ("d16", 7): (0.697, 0.719)},
}


def held_out_skill(x: xr.Dataset, y: xr.DataArray, model: xwasp.WASP, cv: int = 4) -> xr.Dataset:
    """PDF skill, and MSSS against the training mean."""
    mean = x.wasp.cross_validate(y, xwasp.Climatology(by=None), cv)
    return x.wasp.cross_validate(y, model, cv).wasp.skill(y, ["pdf_skill", "msss"], mean)


def first_choices(x: xr.Dataset, y: xr.DataArray, model: xwasp.WASP) -> str:
    """In how many cells each index is most often the first chosen, over four folds."""
    votes = []
    for block in np.array_split(np.arange(y.sizes["time"]), 4):
        joined = xr.merge([x, y], join="inner", compat="override").drop_isel(time=block)
        joined["time"] = np.arange(joined.sizes["time"])
        votes.append(joined.wasp.fit(str(y.name), model).params.order == 1)
    total = xr.concat(votes, "fold").sum("fold")
    winner = total.idxmax("predictor").where(total.max("predictor") > 0)
    return "/".join(str(int((winner == name).sum())) for name in INDICES)


def study(x: xr.Dataset, y: xr.DataArray) -> None:
    name = str(y.name)
    models = {"untransformed": UNTRANSFORMED, "published": PUBLISHED, "default": xwasp.WASP()}
    skill = {title: held_out_skill(x, y, model) for title, model in models.items()}
    better = skill["published"].pdf_skill > skill["untransformed"].pdf_skill
    title = f"{name}: % of cells with better PDF skill (paper: {PAPER_IMPROVED[name]})"
    report(title, 100 * float(better.mean()), at_least=95)
    for title, scores in skill.items():
        report(f"{name}: mean PDF skill, {title}", float(scores.pdf_skill.mean()))
        report(f"{name}: mean held-out MSSS, {title}", float(scores.msss.mean()))
    for kind, model in {"untransformed": UNTRANSFORMED, "transformed": PUBLISHED}.items():
        print(
            f"{name}: Table 3, first choices of {'/'.join(INDICES)}, {kind}: "
            f"{first_choices(x, y, model)} (paper: {PAPER_TABLE_3[name, kind]})"
        )
    for (wavelet, levels), figures in PAPER_TABLE_5[name].items():
        for estimator, figure in zip(("biased", "unbiased"), figures, strict=True):
            options = {"wavelet": wavelet, "levels": levels, "estimator": estimator}
            model = replace(PUBLISHED, transform=replace(PUBLISHED.transform, **options))
            report(
                f"{name}: Table 5, mean PDF skill, {wavelet}, {estimator} (paper: {figure})",
                float(held_out_skill(x, y, model, cv=2).pdf_skill.mean()),
            )


def main() -> None:
    if not (folder := data_folder()):
        return
    ds = xr.load_dataset(folder / "australia.nc")
    usable = ds.rain.wasp.usable_cells()
    print(
        f"Usable cells: {int(usable.sum())}; of the paper's 138: {int((usable & ds.study).sum())}"
    )
    cells = ds.stack(cell=["lat", "lon"]).reset_index("cell")
    cells = cells.isel(cell=cells.study.values)
    for name in PAPER_IMPROVED:
        # The indices' first ten years serve the causal filter as history.
        study(cells[INDICES], cells[name].sel(time=slice("1910", None)))


if __name__ == "__main__":
    main()
