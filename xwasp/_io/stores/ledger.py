"""What xwasp notes in a zarr store: what it is, which files are its own, and who is writing it.

The ledger is a plain file, which no zarr library copies. So a Dataset that is read and written
elsewhere does not inherit a claim to be complete, or to be ours to overwrite. It lies in an empty
subgroup, because zarr warns of anything else in a group. The consolidated metadata leave that out.
"""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from xwasp._io.stores.location import Listing, Location
from xwasp._labels.attributes import SETTINGS

STATE = "xwasp_state"
FIT_ATTRS = frozenset({"format_version", SETTINGS, STATE})  # By which a copy is known as a fit.

GROUP = "_xwasp"
LEDGER = f"{GROUP}/ledger.json"
UNFINISHED = "xwasp_unfinished"  # A root attribute, for those who open the store without xwasp.
ROOT_METADATA = (".zattrs", ".zgroup", ".zmetadata", "zarr.json")
ARRAY_METADATA = (".zattrs", ".zarray", "zarr.json")

_CHUNK_NAME = re.compile(r"\d+(\.\d+)*|c(/\d+)*")
_GROUP_FILE = re.compile(r"ledger\.json|\.zattrs|\.zgroup|zarr\.json|[0-9a-f]{32}\.draft")
_DRAFT_SUFFIX = re.compile(r"\.[0-9a-f]{32}\.partial$")  # Of stores whose ledger has no seals.


class Seal(NamedTuple):
    """What tells one chunk's file from another."""

    size: int
    checksum: int

    @classmethod
    def of(cls, content: bytes) -> "Seal":
        # A Zstandard frame ends with a checksum of its values, which decoding verifies.
        return cls(len(content), int.from_bytes(content[-4:], "little"))


@dataclass(frozen=True)
class Ledger:
    """The state of one write."""

    kind: Literal["fit", "result"]
    zarr_format: int
    variables: list[str]
    fingerprint: str | None  # None if it was taken in a way that cannot be repeated.
    vouched: bool = False  # Whether an equal fingerprint proves that the inputs are the same.
    finished: bool = False
    writer: str | None = None  # See `Claim`.
    seals: dict[str, Seal] = field(default_factory=dict)  # Of every chunk, once finished.
    variable_bytes: dict[str, int] | None = None  # What the first ledgers have in place of seals.

    @classmethod
    def read(cls, store: Location) -> "Ledger | None":
        """The store's ledger, if it has one."""
        entries = (store / LEDGER).read_json()
        try:
            if entries is None:
                return cls._from_attributes(read_attrs(store / GROUP))
            seals = {key: Seal(*seal) for key, seal in entries.pop("seals").items()}
            return cls(**entries, seals=seals)
        except (KeyError, TypeError):
            return None

    @classmethod
    def _from_attributes(cls, attrs: dict[str, Any]) -> "Ledger":
        """A ledger in its first form: the attributes of the subgroup."""
        return cls(
            kind=attrs["kind"],
            zarr_format=attrs["zarr_format"],
            variables=list(attrs["sizes"]),
            fingerprint=None,
            finished=attrs["state"] == "finished",
            variable_bytes=attrs["sizes"],
        )

    def to_bytes(self) -> bytes:
        return json.dumps(vars(self), sort_keys=True).encode()

    def owns(self, path: str) -> bool:
        """Whether xwasp made the file at this path in the store."""
        if not is_store_file(path):
            return False
        path = _DRAFT_SUFFIX.sub("", path)
        folder, _, name = path.partition("/")
        if path in ROOT_METADATA or folder == GROUP:
            return True
        if folder not in self.variables:
            return False
        return name in ARRAY_METADATA or not self.seals or path in self.seals

    def resized_variables(self, files: Listing) -> list[str]:
        """The variables of a finished store whose chunks have other sizes than were written."""
        sizes = {path: details["size"] for path, details in files.items() if is_chunk(path)}
        if self.variable_bytes is None:
            resized = [key for key, seal in self.seals.items() if sizes.get(key) != seal.size]
            return sorted({key.partition("/")[0] for key in resized})
        totals = dict.fromkeys(self.variables, 0)
        for path, size in sizes.items():
            name = path.partition("/")[0]
            totals[name] = totals.get(name, 0) + size
        return [name for name in self.variables if totals[name] != self.variable_bytes[name]]


class TakenOverError(FileNotFoundError):
    """Another run has claimed the store."""


@dataclass(frozen=True)
class Claim:
    """One run's right to write, which lasts while a JSON file names it as the writer.

    A run takes a store over by writing its own name there. So a dead run blocks nobody, and a
    live one stops at its next write.
    """

    store: Location
    file: Location
    writer: str

    def is_held(self) -> bool:
        content = self.file.read()
        return content is not None and self.writer.encode() in content

    def check(self) -> None:
        if not self.is_held():
            raise TakenOverError(
                f"This run has stopped writing {self.store}: another run has taken it over, it "
                "was removed, or the workers do not share this file system. Write it from one "
                "run at a time."
            )


def is_chunk(path: str) -> bool:
    """Whether a path in a store is named as a variable's chunk."""
    return _CHUNK_NAME.fullmatch(path.partition("/")[2]) is not None


def is_store_file(path: str) -> bool:
    """Whether a path in a store is named as xwasp names its files, whatever the variables."""
    path = _DRAFT_SUFFIX.sub("", path)
    folder, _, name = path.partition("/")
    if folder == GROUP:
        return _GROUP_FILE.fullmatch(name) is not None
    return path in ROOT_METADATA or name in ARRAY_METADATA or is_chunk(path)


def array_names(paths: Iterable[str]) -> set[str]:
    """The variables whose metadata are among these paths in a store."""
    parts = (path.partition("/") for path in paths)
    return {folder for folder, _, name in parts if name in (".zarray", "zarr.json")} - {GROUP}


def read_attrs(group: Location) -> dict[str, Any]:
    """A zarr group's attributes in either format; none if it is not one."""
    if (metadata := (group / "zarr.json").read_json()) is not None:
        return metadata.get("attributes") or {}
    return (group / ".zattrs").read_json() or {}


def format_of(group: Location) -> int | None:
    """The zarr format of a group; None if it is not one."""
    if (group / "zarr.json").read_json():
        return 3
    return 2 if (group / ".zgroup").read_json() else None


def refuse_strangers(store: Location) -> None:
    """Refuse to delete a store in which somebody has put other files."""
    files = store.files()
    ledger = Ledger.read(store)
    if ledger is None and set(read_attrs(store)) >= FIT_ATTRS:
        # A fit that xarray has copied: its arrays are its own.
        ledger = Ledger(
            "fit", zarr_format=2, variables=sorted(array_names(files)), fingerprint=None
        )
    for path in sorted(files):
        if not (ledger and ledger.owns(path)) and not path.endswith(".DS_Store"):
            raise FileExistsError(
                f"{store} holds {path!r}, which xwasp did not write, so it is not overwritten. "
                "Move that out, or write elsewhere."
            )
    # A ledger in attributes travels with a DataTree. Only the sizes tell such a copy apart.
    if ledger is None or ledger.variable_bytes is None:
        return
    if ledger.kind == "result" and ledger.finished and ledger.resized_variables(files):
        raise FileExistsError(
            f"{store} is not as xwasp wrote it: it is a copy, or has been changed. So it is not "
            "overwritten. Choose another name, or remove it yourself."
        )
