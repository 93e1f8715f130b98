"""What xwasp notes in a zarr store that it writes: what it is, and whether it is finished.

The ledger is the attributes of an empty subgroup. Xarray passes over it, so a Dataset that is
read and written elsewhere does not inherit a claim to be complete, or to be ours to overwrite.
"""

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from xwasp._io.stores.location import PARTIAL, Location

GROUP = "_xwasp"
METADATA = frozenset({"zarr.json", ".zattrs", ".zgroup", ".zmetadata"})
UNFINISHED = "xwasp_unfinished"  # A root attribute, for those who open the store without xwasp.


@dataclass(frozen=True)
class Ledger:
    """The state of one write."""

    kind: str  # "fit" or "result".
    state: str  # "started", then "laid out" once all but the blocks is written, then "finished".
    fingerprint: str
    zarr_format: int
    sizes: dict[str, int] = field(default_factory=dict)  # Each variable's bytes, once finished.

    @classmethod
    def read(cls, store: Location) -> "Ledger | None":
        """The store's ledger, if it has one."""
        attrs = read_attrs(store / GROUP)
        names = [entry.name for entry in fields(cls)]
        return cls(**{name: attrs[name] for name in names}) if set(names) <= set(attrs) else None

    def write(self, store: Location) -> None:
        """Note this state in the store, in one step."""
        write_attrs(store / GROUP, asdict(self), self.zarr_format)
        # Format 3 is read first, so after a change of format exactly one ledger counts.
        for name in ("zarr.json",) if self.zarr_format == 2 else (".zattrs", ".zgroup"):
            (store / GROUP / name).remove()


def read_attrs(group: Location) -> dict[str, Any]:
    """A zarr group's attributes in either format; none if it is not one."""
    if (metadata := (group / "zarr.json").read_json()) is not None:
        return metadata.get("attributes") or {}
    return (group / ".zattrs").read_json() or {}


def write_attrs(group: Location, attrs: dict[str, Any], zarr_format: int) -> None:
    """Make a zarr group with these attributes, or replace those it has."""
    files: dict[str, Any] = {".zattrs": attrs, ".zgroup": {"zarr_format": 2}}
    if zarr_format == 3:
        files = {"zarr.json": {"zarr_format": 3, "node_type": "group", "attributes": attrs}}
    for name, content in files.items():
        (group / name).write(json.dumps(content, indent=2).encode())


def refuse_strangers(store: Location) -> None:
    """Refuse to delete a store in which somebody has put other files."""
    ledger = Ledger.read(store)
    own = {GROUP, ".DS_Store", *METADATA, *(ledger.sizes if ledger else ())}
    for name in store.children():
        if name in own or name.endswith(PARTIAL):
            continue
        inside = store / name
        if ledger or not ((inside / ".zarray").exists() or (inside / "zarr.json").exists()):
            raise FileExistsError(
                f"{store} holds {name!r}, which xwasp did not write, so it is not overwritten. "
                "Move that out, or write elsewhere."
            )
