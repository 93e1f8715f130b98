"""A MkDocs hook that lists the whole public API on api.md, so that the page cannot fall behind."""

from typing import Any

import xwasp
from xwasp._accessor import WaspAccessor
from xwasp._plot import Plots


def _public(owner: type) -> dict[str, Any]:
    members = {name: getattr(owner, name) for name in vars(owner) if not name.startswith("_")}
    return {name: member for name, member in members.items() if callable(member)}


def _section(title: str, prefix: str, members: dict[str, Any]) -> str:
    entries = [
        f"::: {member.__module__}.{member.__qualname__}\n"
        f"    options:\n      heading: '{prefix}{name}'\n      toc_label: '{name}'\n"
        for name, member in members.items()
        if callable(member)
    ]
    return "\n".join([f"## {title}\n", *entries])


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri != "reference/api.md":
        return markdown
    modules = {
        "Models, splitters and functions": xwasp,
        "Datasets": xwasp.datasets,
        "Extending xwasp": xwasp.extend,
    }
    sections = [
        _section("Operations", ".wasp.", _public(WaspAccessor)),
        _section("Plots", ".wasp.plot.", _public(Plots)),
        *(
            _section(title, f"{m.__name__}.", {name: getattr(m, name) for name in m.__all__})
            for title, m in modules.items()
        ),
    ]
    return "\n".join([markdown, *sections])
