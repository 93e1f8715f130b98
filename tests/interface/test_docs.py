import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if EXAMPLE.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "example"}
    for source in EXAMPLE.findall(page.read_text(encoding="utf-8")):
        exec(compile(source, page.name, "exec"), namespace)


def test_every_benchmark_that_a_page_names_exists_and_each_is_named():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    text = " ".join(page.read_text(encoding="utf-8") for page in pages)
    named = set(re.findall(r"benchmarks\.((?:speed|studies)\.\w+)", text))
    scripts = [*ROOT.glob("benchmarks/speed/[!_]*.py"), *ROOT.glob("benchmarks/studies/[!_]*.py")]
    assert named == {f"{script.parent.name}.{script.stem}" for script in scripts}
