"""A MkDocs hook that lists the whole public API on api.md, so that the page cannot fall behind."""

import re
from typing import Any

import xwasp
from xwasp._accessor import WaspAccessor
from xwasp._plot import Plots

_PAGE = "reference/api.md"
_ENTRY_ANCHOR = re.compile(r'<h3 id="([^"]+)"')
_METHOD_ANCHOR = re.compile(r'<h4 id="([^"]+)"')
_SEE_ALSO = re.compile(r"(?<=<summary>See Also</summary>)\s*<p>(.*?)</p>", re.DOTALL)
_ENTRY = re.compile(r"^([\w.]+(?:, [\w.]+)*) : ", re.MULTILINE)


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
    if page.file.src_uri != _PAGE:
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


def _link(name: str, anchors: list[str]) -> str:
    ending = "." + name.removeprefix("xwasp.")
    for anchor in anchors:
        if anchor.endswith(ending):
            return f'<a href="#{anchor}"><code>{name}</code></a>'
    return f"<code>{name}</code>"


def _as_list(see_also: str, anchors: list[str]) -> str:
    _, *parts = _ENTRY.split(see_also)  # Names, their description, names, and so on.
    items = []
    for names, description in zip(parts[::2], parts[1::2], strict=True):
        links = ", ".join(_link(name, anchors) for name in names.split(", "))
        items.append(f"<li>{links}: {description}</li>")
    return f"<ul>{''.join(items)}</ul>"


def on_page_content(html: str, page: Any, **_: Any) -> str:
    """Make each See Also a list of links; mkdocstrings runs its entries into one paragraph."""
    if page.file.src_uri != _PAGE:
        return html
    everywhere = _ENTRY_ANCHOR.findall(html) + _METHOD_ANCHOR.findall(html)
    sections = []
    for section in re.split("(?=<h2 )", html):
        # A plot and an operation may share a name, so the section's own anchors come first.
        anchors = _ENTRY_ANCHOR.findall(section) + everywhere
        pieces = _SEE_ALSO.split(section)
        pieces[1::2] = [_as_list(see_also, anchors) for see_also in pieces[1::2]]
        sections.append("".join(pieces))
    return "".join(sections)
