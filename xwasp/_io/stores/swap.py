"""Replace a folder so that its old content stays readable until the new is whole.

No file system swaps two folders in one portable step, and object stores cannot even rename one.
So the old content is first set aside, and a marker tells readers to look there until the end.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from xwasp._io.stores.location import Location


def readable(store: Location) -> Location:
    """Where the store's content is: itself, unless a replacement was cut short."""
    if store.is_local and store.exists():  # A local folder is renamed whole or not at all.
        return store
    work = _work_folder(store)
    with suppress(PermissionError):  # The right to read a store need not extend to its siblings.
        if (work / "use-old").is_file() and (work / "old").exists():
            return work / "old"
    return store


@contextmanager
def replacing(store: Location) -> Iterator[Location]:
    """Give a place to write to, and make that the store if all goes well."""
    work = _work_folder(store)
    if readable(store) == store:  # Otherwise the new content may be computed from what is there.
        _recover(store)
    # A new name each time, as the tasks of an earlier, failed run may still be writing.
    new = work / f"new-{uuid.uuid4().hex[:12]}"
    try:
        if store.is_local:
            Path(work.path).mkdir(parents=True, exist_ok=True)
        yield new
        if store.is_local:
            _swap_by_renaming(store, new, work)
        else:
            _swap_by_copying(store, new, work)
    finally:
        # If this fails too, `readable` still finds the content, and the next save tidies up.
        with suppress(OSError):
            _recover(store)


def _work_folder(store: Location) -> Location:
    return store.beside(f".{store.name}.xwasp-swap")


def _swap_by_renaming(store: Location, new: Location, work: Location) -> None:
    if Path(store.path).is_dir():
        (work / "use-old").write(b"")
        Path(store.path).rename((work / "old").path)
    Path(new.path).replace(store.path)
    (work / "use-old").remove()


def _swap_by_copying(store: Location, new: Location, work: Location) -> None:
    if readable(store) == store:
        _copy(store, work / "old")
        (work / "use-old").write(b"")
    store.remove()
    _copy(new, store)
    (work / "use-old").remove()


def _recover(store: Location) -> None:
    """Put back the old content if a replacement was cut short, and clear what it left."""
    work, content = _work_folder(store), readable(store)
    if content != store and store.is_local:
        Path(content.path).rename(store.path)
    elif content != store:
        store.remove()
        _copy(content, store)
    (work / "use-old").remove()
    work.remove()


def _copy(source: Location, target: Location) -> None:
    names = list(source.files())
    if not target.is_object_store:
        for folder in {(target / name).path.rpartition("/")[0] for name in names}:
            target.fs.makedirs(folder, exist_ok=True)
    sources, targets = ([(root / name).path for name in names] for root in (source, target))
    if names:
        source.fs.copy(sources, targets, on_error="raise")
