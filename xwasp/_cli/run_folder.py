"""The folder of an outlook, which holds the files of one run and never of two.

A run writes in a hidden work folder. Only when all its files are whole do the last run's move out
and these move in. ``run.json`` lists them, so that no file of anyone else's is replaced.
"""

import json
import posixpath
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xwasp._io.stores.location import Location, StorageOptions
from xwasp._io.stores.open_save import check_writable, content_of
from xwasp._warnings import warn

MANIFEST = "run.json"
FIT = "fit.zarr"
SCORES = "hindcast.zarr"
PUBLISHED = ("outlook.png", "outlook.nc", "outlook.csv", "skill.nc", "skill.csv")
# In the order in which they move out. The manifest goes last, and comes first.
_NAMES = (*PUBLISHED, SCORES, FIT, MANIFEST)
_FORMAT = "xwasp_run"
_WORK = ".xwasp-unfinished"
_WHOLE = "whole.json"  # The new files are whole. It lists the old ones that have to go.
_CLEARED = "cleared.json"  # Those have gone.
_FILE_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".zarr", ".csv", ".png", ".pdf", ".xlsx")


def is_named_like_a_file(path: str) -> bool:
    return path.rstrip("/").lower().endswith(_FILE_SUFFIXES)


def read_manifest(folder: Location) -> dict[str, Any] | None:
    """What the run in this folder recorded; None if it holds no outlook."""
    manifest = (folder / MANIFEST).read_json()
    if manifest is None or _FORMAT not in manifest or not isinstance(manifest.get("files"), list):
        return None
    return manifest


@dataclass(frozen=True)
class RunFolder:
    """Where the results of ``xwasp outlook`` or ``xwasp predict`` go."""

    path: str
    overwrite: bool = False
    storage_options: StorageOptions = None
    kept: tuple[str, ...] = ()  # Files of the last run that belong to this one too.

    @property
    def location(self) -> Location:
        return Location.of(self.path, self.storage_options)

    @property
    def _work(self) -> Location:
        return self.location / _WORK

    def draft(self, name: str) -> str:
        """Where to write a store until the run is whole."""
        return f"{self.path.rstrip('/')}/{_WORK}/new/{name}"

    def check(self) -> None:
        """Refuse, before any work, to touch what may not be replaced."""
        folder = self.location
        check_writable(folder)
        if folder.is_file():
            raise FileExistsError(f"{self.path} is a file; give --output a folder.")
        if is_named_like_a_file(self.path):
            stem = posixpath.splitext(self.path.rstrip("/"))[0]
            raise ValueError(
                f"--output {self.path} is named like a file, but several are written; give a "
                f"folder, such as --output {stem}."
            )
        self.finish_move()
        earlier = self._earlier_files()
        for name in (*_NAMES, "forecast.zarr"):
            if name not in earlier and (folder / name).exists():
                raise FileExistsError(
                    f"{self.path} holds a {name} that no outlook wrote, so it is never replaced; "
                    "choose another --output."
                )
        for name, content in ((FIT, "fit"), (SCORES, "result")):
            if content_of(folder / name) not in (content, "nothing"):
                raise FileExistsError(
                    f"{self.path}/{name} has been changed by another program, so it is never "
                    "replaced; choose another --output."
                )
        if earlier and not self.overwrite:
            raise FileExistsError(
                f"{self.path} holds an earlier run; pass --overwrite or another --output."
            )

    def _earlier_files(self) -> list[str]:
        manifest = read_manifest(self.location)
        if manifest is None:
            return []
        return [name for name in _NAMES if name in (*manifest["files"], MANIFEST)]

    @contextmanager
    def drafting(self) -> Iterator[None]:
        """Keep the drafts after an interrupt, to resume from, but not after bad input."""
        is_new = not self.location.exists()
        try:
            yield
        except (ValueError, TypeError):
            with suppress(OSError):
                self._work.remove()
                if is_new and not self.location.children():
                    self.location.remove()
            raise

    def publish(
        self, stores: Sequence[str], files: dict[str, bytes], record: dict[str, Any]
    ) -> None:
        """Put these drafted stores and these files in the place of the last run's."""
        self.check()  # Again, as the run may have taken hours.
        names = [*stores, *files]
        manifest = {_FORMAT: 1, **record, "files": [*self.kept, *names]}
        files = files | {MANIFEST: json.dumps(manifest, indent=2).encode()}
        for name, content in files.items():
            (self._work / "new" / name).write(content)
        leaving = [name for name in self._earlier_files() if name not in self.kept]
        plan = {"leaving": leaving, "coming": [MANIFEST, *names]}
        (self._work / _WHOLE).write(json.dumps(plan).encode())
        self._move(plan)

    def finish_move(self) -> None:
        """Complete a run that was killed while its files were moving in."""
        if plan := (self._work / _WHOLE).read_json():
            self._move(plan)
            warn(f"The last run in {self.path} was cut short at its end, and is now complete.")

    def _move(self, plan: dict[str, list[str]]) -> None:
        folder = self.location
        work = self._work
        if not (work / _CLEARED).exists():
            self._set_aside([name for name in _NAMES if name in plan["leaving"]])
        for name in reversed(_NAMES):
            if name in plan["coming"]:
                _rename(work / "new" / name, folder / name)
        (work / _WHOLE).remove()
        work.remove()

    def _set_aside(self, names: list[str]) -> None:
        """Move all of the last run's files out or, if one is locked, none."""
        folder = self.location
        work = self._work
        try:
            for name in names:
                _rename(folder / name, work / "old" / name)
        except BaseException:
            for name in reversed(names):
                _rename(work / "old" / name, folder / name)
            (work / _WHOLE).remove()
            raise
        (work / _CLEARED).write(b"{}")

    def __str__(self) -> str:
        return self.path if "://" in self.path else str(Path(self.path))


def _rename(source: Location, target: Location) -> None:
    """Move a file or a store, if it is there. A move that was cut short may be repeated."""
    if not source.exists():
        return
    if source.is_local:
        Path(target.path).parent.mkdir(parents=True, exist_ok=True)
        Path(source.path).replace(target.path)
        return
    pairs = [(source, target)]
    if not source.is_file():
        pairs = [(source / name, target / name) for name in source.files()]
    if not target.is_object_store:
        for parent in {posixpath.dirname(copy.path) for _, copy in pairs}:
            target.fs.makedirs(parent, exist_ok=True)
    originals = [original.path for original, _ in pairs]
    source.fs.copy(originals, [copy.path for _, copy in pairs], on_error="raise")
    source.remove()
