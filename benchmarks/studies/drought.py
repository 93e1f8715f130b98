"""Australian drought, beside Jiang, Rashid, Johnson and Sharma (2021): 138 cells, 1910-2009."""

from dataclasses import replace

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


def authors_score(pdf_skill: xr.DataArray) -> xr.DataArray:
    """∫min / ∫max of the two densities. `pdf_skill` is ∫min, and the two integrals sum to 2."""
    return pdf_skill / (2 - pdf_skill)


def leaders(votes: xr.DataArray) -> xr.DataArray:
    """Which indices have the most votes in each cell; none, if there are no votes."""
    return (votes == votes.max("predictor")) & (votes > 0)


def first_of(marked: xr.DataArray) -> xr.DataArray:
    """Only the first of the marked indices in each cell, in the paper's order of columns."""
    return marked & (marked.cumsum("predictor") == 1)


def by_index(counts: xr.DataArray) -> str:
    return "/".join(f"{float(count):.0f}" for count in counts.sel(predictor=INDICES))


def compare_models(x: xr.Dataset, y: xr.DataArray) -> None:
    """The paper's figure 5, and the errors that it does not give."""
    name = str(y.name)
    models = {"untransformed": UNTRANSFORMED, "published": PUBLISHED, "default": xwasp.WASP()}
    skill = {title: held_out_skill(x, y, model) for title, model in models.items()}
    better = skill["published"].pdf_skill > skill["untransformed"].pdf_skill
    title = f"{name}: % of cells with better PDF skill (paper: {PAPER_IMPROVED[name]})"
    report(title, 100 * float(better.mean()), at_least=95)
    for title, scores in skill.items():
        report(f"{name}: mean PDF skill, {title}", float(scores.pdf_skill.mean()))
        report(f"{name}: mean held-out MSSS, {title}", float(scores.msss.mean()))


def table_3(x: xr.Dataset, y: xr.DataArray) -> None:
    """Cells by their main driver: the index that is selected, at any place, in the most folds."""
    name = str(y.name)
    for kind, model in {"untransformed": UNTRANSFORMED, "transformed": PUBLISHED}.items():
        order = x.wasp.fit_folds(y, model, cv=4).order  # (fold, predictor, cell)
        most_selected = leaders((order > 0).sum("fold"))
        tied = most_selected.sum("predictor") > 1
        rows = {
            "paper": PAPER_TABLE_3[name, kind],
            "cells, with ties to the first": by_index(first_of(most_selected).sum("cell")),
            "cells that are ties": int(tied.sum()),
            "cells that are not": by_index((most_selected & ~tied).sum("cell")),
            "% of fits that select it": by_index(100 * (order > 0).mean(["fold", "cell"])),
            "% of fits that select it first": by_index(100 * (order == 1).mean(["fold", "cell"])),
        }
        print(f"{name}: Table 3, {kind}, {'/'.join(INDICES)}")
        for title, figures in rows.items():
            print(f"  {title:<40}{figures:>16}", flush=True)


def table_5(x: xr.Dataset, y: xr.DataArray) -> None:
    """The mean score in two folds, by wavelet and estimator."""
    name = str(y.name)
    for (wavelet, levels), figures in PAPER_TABLE_5[name].items():
        for estimator, figure in zip(("biased", "unbiased"), figures, strict=True):
            transform = replace(
                PUBLISHED.transform, wavelet=wavelet, levels=levels, estimator=estimator
            )
            skill = held_out_skill(x, y, replace(PUBLISHED, transform=transform), cv=2)
            report(
                f"{name}: Table 5, mean score, {wavelet}, {estimator} (paper: {figure})",
                float(authors_score(skill.pdf_skill).mean()),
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
        x = cells[INDICES]
        y = cells[name].sel(time=slice("1910", None))
        compare_models(x, y)
        table_3(x, y)
        table_5(x, y)


if __name__ == "__main__":
    main()
