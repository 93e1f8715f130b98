"""The one-page figure of `xwasp outlook`: the outlook, its skill and its reliability."""

import io
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xwasp._labels.axes import GEOGRAPHIC, find_geographic
from xwasp._plot import diagrams
from xwasp._plot.canvas import INK, colorbar_beside, matplotlib
from xwasp._plot.category_colours import categories_of, usual_colours
from xwasp._plot.cell_geometry import Places, map_dims
from xwasp._plot.maps import skill_map
from xwasp._plot.outlooks import NO_FORECAST, categories
from xwasp._plot.station_bars import chance_bars, drought_bars, name_rows, skill_bars
from xwasp._verify.categories import CATEGORY

_TERCILES = ("below", "near", "above")
_TEMPERATURE_COLOURS = ("#2166ac", "#5c5c5c", "#b2182b")
_FEWEST_ON_A_MAP = 4
_MOST_LEADS = 6
# A bin with fewer cases would only add noise to the reliability diagram.
_FEWEST_CASES = 20
_CROSSES = "xxx"
_SKILL_LABEL = "CRPS skill against climatology"
_NO_SKILL = (
    "no skill was shown: the hindcast must beat climatology in this season, and clearly over the "
    "year"
)


@dataclass(frozen=True, eq=False)
class Page:
    """What the page shows. The Datasets are by lead; without a hindcast, two of them are None."""

    products: xr.Dataset
    skill: xr.Dataset | None
    reliability: xr.Dataset | None
    title: str
    notes: Sequence[str]
    is_temperature: bool

    @property
    def has_drought(self) -> bool:
        return "probability_no_drought" in self.products

    @property
    def colours(self) -> Sequence[str]:
        if self.is_temperature:
            return _TEMPERATURE_COLOURS
        return usual_colours(categories_of(_terciles(self.products)))


def draw_page(page: Page) -> Any:
    """The figure: a row for each lead, of maps or, for stations that have no map, of bars."""
    leads = page.products["lead"].values[:_MOST_LEADS]
    cells = page.products["median"].isel(lead=0, drop=True)
    is_mapped = _can_be_mapped(cells)
    widths = [1.0] * (1 + page.has_drought) + [1.0, 0.8] * (page.skill is not None)
    width = max(5 * sum(widths), 9)
    row_height = 3.7 if is_mapped else float(np.clip(1.3 + 0.15 * cells.size, 3.2, 9))

    notes = list(page.notes)
    if leads.size < page.products.sizes["lead"]:
        notes.append(f"These are the first {leads.size} of {page.products.sizes['lead']} leads.")
    if page.skill is not None:
        notes.append(
            "Reliability, for terciles from before the hindcast, pools all places and months, less "
            f"dry seasons and probabilities that were given under {_FEWEST_CASES} times."
        )
    footer = textwrap.wrap(" ".join(notes), int(14.5 * width))
    footer_height = 0.45 + 0.18 * len(footer)

    # Without pyplot, so that the command needs no display.
    height = 0.5 + leads.size * row_height + footer_height
    figure = matplotlib("figure").Figure(figsize=(width, height), layout="constrained")
    bottom = footer_height / height
    figure.get_layout_engine().set(rect=(0.01, bottom, 0.98, 1 - bottom), h_pad=0.08, w_pad=0.12)
    figure.suptitle(textwrap.fill(page.title, int(8 * width)), weight="bold", fontsize="x-large")
    rows = figure.subplots(leads.size, len(widths), width_ratios=widths, squeeze=False)
    for axes, lead in zip(rows, leads, strict=True):
        _draw_row(list(axes), page, lead, is_mapped)
    figure.text(0.01, 0.08 / height, "\n".join(footer), fontsize="small", va="bottom")
    if page.skill is not None:
        key = _no_skill_key(cells, is_mapped)
        corner = (0.005, (footer_height - 0.38) / height)
        figure.legend(handles=[key], loc="lower left", bbox_to_anchor=corner, frameon=False)
    return figure


def page_as_png(page: Page) -> bytes:
    """The page as a PNG file."""
    image = io.BytesIO()
    # A station's name may hold dollar signs, which are no formula.
    with matplotlib("style").context({"text.parse_math": False}):
        draw_page(page).savefig(image, format="png", dpi=110)
    return image.getvalue()


def _can_be_mapped(cells: xr.DataArray) -> bool:
    names = [find_geographic(cells, role) for role in GEOGRAPHIC]
    if cells.ndim > 1:
        return True
    if None in names or cells.size < _FEWEST_ON_A_MAP:
        return False
    return all(cells[name].ndim == 1 and cells[name].notnull().all() for name in names)


def _terciles(products: xr.Dataset) -> xr.DataArray:
    chances = xr.concat([products[f"probability_{name}"] for name in _TERCILES], CATEGORY)
    return chances.assign_coords({CATEGORY: list(_TERCILES), "tied": products["tied"] == 1})


def _draw_row(axes: list[Any], page: Page, lead: int, is_mapped: bool) -> None:
    products = page.products.sel(lead=lead)
    season = products["season"].item()
    skill = None if page.skill is None else page.skill.sel(lead=lead)
    titles = [f"{season}: {'most likely tercile' if is_mapped else 'chance of each tercile'}"]
    if page.has_drought:
        titles.append("Chance of drought (SPI ≤ −1)")
    if skill is not None:
        titles += ["Past skill in this season", "Past reliability"]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title, weight="bold" if ax is axes[0] else "normal", fontsize="medium")

    lacks_skill = xr.zeros_like(products["median"], bool)
    if skill is not None:
        lacks_skill = products["median"].notnull() & (skill["has_skill"].variable == 0)
    draw = _draw_maps if is_mapped else _draw_bars
    draw(axes, page, products, skill, lacks_skill)
    if page.reliability is not None:
        _draw_reliability(axes[-1], page.reliability.sel(lead=lead), page.colours)


def _draw_maps(
    axes: list[Any],
    page: Page,
    products: xr.Dataset,
    skill: xr.Dataset | None,
    lacks_skill: xr.DataArray,
) -> None:
    places = Places.of(lacks_skill, map_dims(lacks_skill, "The page"))
    categories(_terciles(products), colors=page.colours, ax=axes[0])
    maps = [axes[0]]
    if page.has_drought:
        cmap = matplotlib("pyplot").get_cmap("YlOrBr")
        chance = 1 - products["probability_no_drought"]
        drawn = places.paint(axes[1], chance, cmap, masked_colour=NO_FORECAST, vmin=0, vmax=1)
        percent = matplotlib("ticker").PercentFormatter(1)
        colorbar_beside(axes[1], drawn, format=percent, label="climatology gives 16 %")
        maps.append(axes[1])
    if skill is not None:
        assert page.skill is not None
        score = skill["crpss_season"].rename("crpss").assign_attrs(long_name=_SKILL_LABEL)
        skill_map(score, ax=axes[-2], vmax=_skill_limit(page.skill))
        maps.append(axes[-2])
    for ax in maps:
        ax.tick_params(labelsize="small")
        if places.geographic:
            ax.set(xlabel="", ylabel="")
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_formatter(lambda value, _: f"{value:g}°".replace("-", "−"))
        if lacks_skill.any():
            places.cross_out(ax, lacks_skill, _CROSSES)


def _draw_bars(
    axes: list[Any],
    page: Page,
    products: xr.Dataset,
    skill: xr.Dataset | None,
    lacks_skill: xr.DataArray,
) -> None:
    faded = np.atleast_1d(lacks_skill.values)
    chance_bars(axes[0], _terciles(products), page.colours, faded)
    panels = [axes[0]]
    if page.has_drought:
        drought_bars(axes[1], products, faded)
        panels.append(axes[1])
    if skill is not None:
        assert page.skill is not None
        skill_bars(axes[-2], skill, _skill_limit(page.skill), faded)
        axes[-2].set_xlabel(f"{_SKILL_LABEL} (◆ over the whole year)")
        panels.append(axes[-2])
    name_rows(panels, products["median"], faded)


def _skill_limit(skill: xr.Dataset) -> float:
    """One scale for every lead, on which skill that is next to none stays pale."""
    scores = np.abs(skill["crpss_season"].values)
    scores = scores[np.isfinite(scores)]
    return float(np.clip(np.quantile(scores, 0.98) if scores.size else 0, 0.2, 1))


def _draw_reliability(ax: Any, table: xr.Dataset, colours: Sequence[str]) -> None:
    is_drawn = table["count"] >= _FEWEST_CASES
    if not is_drawn.any():
        ax.text(0.5, 0.5, "too few cases", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    lines = diagrams.reliability(table.assign(count=table["count"] * is_drawn), ax=ax)
    (counts,) = ax.child_axes
    for line, stairs, colour in zip(lines, counts.patches, colours, strict=True):
        line.set_color(colour)
        stairs.set_edgecolor(colour)
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    ax.tick_params(labelsize="small")


def _no_skill_key(cells: xr.DataArray, is_mapped: bool) -> Any:
    if not is_mapped:
        return matplotlib("patches").Patch(color="0.85", label=f"Pale bars and * mean {_NO_SKILL}")
    label = f"Crosses mean {_NO_SKILL}"
    if cells.ndim == 1:
        cross = {"marker": "x", "color": INK, "linestyle": "", "markersize": 9}
        return matplotlib("lines").Line2D([], [], label=label, **cross)
    hatched = {"facecolor": "white", "edgecolor": "0.25", "hatch": _CROSSES}
    return matplotlib("patches").Patch(label=label, **hatched)
