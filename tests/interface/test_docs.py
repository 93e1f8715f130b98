import inspect
import re

import matplotlib.pyplot as plt
import pytest

import xwasp
from docs.examples import PAGES, ROOT, examples_of, figures_of, run_examples
from xwasp._plot import Plots

TUTORIAL = ROOT / "docs" / "index.md"


def run_page(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    plt.switch_backend("Agg")
    plt.close("all")
    drawn = 0
    for _ in run_examples(page):
        drawn += len(plt.get_fignums())
        plt.close("all")
    assert drawn + len(list(folder.glob("*/*.png"))) >= len(figures_of(page))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples_of(page) and page != TUTORIAL],
    ids=lambda page: page.name,
)
@pytest.mark.filterwarnings("error::UserWarning:example")
def test_examples_run_in_order(page, tmp_path, monkeypatch):
    run_page(page, tmp_path, monkeypatch)


@pytest.mark.slow
def test_the_tutorial_runs_on_the_real_data(data_dir, tmp_path, monkeypatch):
    monkeypatch.setenv("XWASP_DATA", str(data_dir.resolve()))
    run_page(TUTORIAL, tmp_path, monkeypatch)


def test_every_stored_figure_is_shown_and_every_link_leads_somewhere():
    shown = {path.resolve() for page in PAGES for path in figures_of(page)}
    assert shown == {path.resolve() for path in (ROOT / "docs" / "figures").iterdir()}
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert all((ROOT / link).exists() for link in re.findall(r"\]\(([^)#]+)", readme))


def test_every_benchmark_that_a_page_names_exists_and_each_is_named():
    text = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")
    named = set(re.findall(r"benchmarks\.((?:speed|studies)\.\w+)", text))
    scripts = [*ROOT.glob("benchmarks/speed/[!_]*.py"), *ROOT.glob("benchmarks/studies/[!_]*.py")]
    assert named == {f"{script.parent.name}.{script.stem}" for script in scripts}


def public_docstrings():
    for owner in (xwasp.WaspAccessor, Plots, xwasp.Fit):
        names = [name for name in vars(owner) if not name.startswith("_")]
        yield from (getattr(owner, name) for name in names)
    for module in (xwasp, xwasp.datasets):
        yield from (getattr(module, name) for name in module.__all__)


def test_docstrings_give_their_own_options():
    texts = {item: inspect.getdoc(item) or "" for item in public_docstrings() if callable(item)}
    assert len(texts) > 60
    assert [item for item, text in texts.items() if re.search("[Aa]s for `", text)] == []
