"""Replace a store so that its old content stays readable until the new is whole.

No file system swaps two folders in one portable step, and object stores cannot even rename one.
So a work folder beside the store holds

- ``claim.json``, which names the run that may write, and the folder that it writes in;
- ``new-…``, that folder;
- ``old-…``, the old content, once it has been set aside;
- ``use-old``, which names that, and sends xwasp's readers there.

The store is touched only while ``use-old`` exists, and deleting that file commits the swap. So
wherever a run dies, xwasp reads the old content or the new, whole. Other programs read one of
them too, or find no zarr group at all.
"""

import json
import os
import posixpath
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from xwasp._io.stores.ledger import (
    LEDGER,
    ROOT_METADATA,
    Claim,
    Ledger,
    format_of,
    is_store_file,
    refuse_strangers,
)
from xwasp._io.stores.location import Location
from xwasp._warnings import warn

_CLAIM = "claim.json"
_MARKER = "use-old"
_OWN_NAME = re.compile(r"(new|old)-[0-9a-f]+|old|[0-9a-f]{32}\.draft")
_COPIES_AT_ONCE = 128  # The claim is checked between batches.


def readable(store: Location) -> Location:
    """Where the store's content is: itself, unless a replacement was cut short."""
    if store.is_local and (store.is_file() or store.children()):  # It is renamed whole, or not.
        return store
    if _is_top(store):
        return store
    work = _work_folder(store)
    marker = (work / _MARKER).probe()
    if marker is None:
        return store
    name = marker.decode(errors="replace") or "old"
    if not _OWN_NAME.fullmatch(name):  # As from a web server that has a page for every address.
        return store
    old = work / name
    if Ledger.read(old) is None:
        return old if format_of(old) else store
    # No step of a swap leaves a group without a ledger, so another program has written it since.
    is_foreign = format_of(store) and Ledger.read(store) is None
    return store if is_foreign else old


def pending(store: Location) -> Location | None:
    """The folder of the replacement that was begun last, if it has not taken the store's place."""
    if _is_top(store):
        return None
    work = _work_folder(store)
    name = ((work / _CLAIM).read_json() or {}).get("folder")
    return work / name if name and _OWN_NAME.fullmatch(name) else None


@contextmanager
def replacing(
    store: Location, *, resume: Location | None = None, keep_on_error: bool = False
) -> Iterator[tuple[Location, Claim]]:
    """Give a place to write to and the claim on it, and make that the store if all goes well.

    `resume` is the `pending` folder to go on with. With `keep_on_error`, a failed run leaves its
    folder for that.
    """
    if _is_top(store):
        raise ValueError(
            f"{store} cannot be replaced, as the new store is first written beside it. Write to a "
            f"folder inside it, such as {store / 'result.zarr'}."
        )
    # A new name each time, as the tasks of an earlier run may still be writing.
    new = resume or _work_folder(store) / f"new-{uuid.uuid4().hex[:12]}"
    claim = _claim(store, new)
    _stop_writer_in_place(store)
    with suppress(OSError):  # To free the disk. What stays is reported at the end.
        _clear_work(claim, keep=[new, readable(store)])
    try:
        yield new, claim
        _swap(store, new, claim)
    except BaseException:
        # If this fails too, `readable` still finds the content, and the next run tidies up.
        with suppress(OSError):
            _restore(store, claim)
            if not keep_on_error:
                _release(claim)
        raise
    _release_or_warn(claim)


def abandon_replacement(store: Location) -> None:
    """Stop any run that is replacing the store, undo a swap that was cut short, and tidy up."""
    if _is_top(store):
        return
    if (_work_folder(store) / _CLAIM).probe() is None and readable(store) == store:
        return
    claim = _claim(store, None)
    _restore(store, claim)
    _release_or_warn(claim)


def _work_folder(store: Location) -> Location:
    return store.beside(f".{store.name}.xwasp-swap")


def _is_top(store: Location) -> bool:
    """Whether the store is a whole bucket, site or archive, with no place beside it."""
    if store.is_object_store or store.is_web:
        return "/" not in store.path.rpartition("://")[2]
    return not store.name


def _claim(store: Location, new: Location | None) -> Claim:
    claim = Claim(store, _work_folder(store) / _CLAIM, writer=uuid.uuid4().hex)
    entries = {"writer": claim.writer, "folder": new.name if new else None}
    claim.file.write(json.dumps(entries).encode())
    return claim


def _stop_writer_in_place(store: Location) -> None:
    ledger = Ledger.read(store)
    if ledger and ledger.writer:
        (store / LEDGER).write(replace(ledger, writer=None).to_bytes())


def _swap(store: Location, new: Location, claim: Claim) -> None:
    if store.is_local:
        _flush(new)
    content = readable(store)
    refuse_strangers(content)  # Again, as the run may have taken hours.
    claim.check()
    work = _work_folder(store)
    if content == store and store.exists() and not store.is_file():
        _set_aside(store, work / f"old-{uuid.uuid4().hex[:12]}", claim)
    if store.is_local:
        Path(new.path).replace(store.path)
        return  # The store exists again, so the marker counts for nothing.
    _mirror(new, store, claim)
    claim.check()
    (work / _MARKER).remove()


def _set_aside(store: Location, old: Location, claim: Claim) -> None:
    if not store.is_local:
        _mirror(store, old, claim)
    old.beside(_MARKER).write(old.name.encode(), check=claim.check)
    if store.is_local:
        Path(store.path).rename(old.path)


def _restore(store: Location, claim: Claim) -> None:
    """Put back the old content, if a swap was cut short."""
    old = readable(store)
    if old == store:
        return
    claim.check()
    if store.is_local:
        Path(old.path).rename(store.path)
    else:
        _mirror(old, store, claim, is_undoing=True)
    old.beside(_MARKER).remove()


def _mirror(source: Location, target: Location, claim: Claim, *, is_undoing: bool = False) -> None:
    """Make `target` a copy of `source`. It is not a zarr group while it is part old, part new."""
    sizes = {path: details["size"] for path, details in source.files().items()}
    root = [path for path in ROOT_METADATA if path in sizes]
    present = target.files().keys()
    claim.check()
    if not sizes:
        raise FileNotFoundError(f"{source} has gone, so {target} is left as it is.")
    try:
        target.delete(present & set(ROOT_METADATA))
    except OSError:
        # A swap that failed here changed nothing else, and undoing it must not fail here too.
        if not is_undoing:
            raise
    # Deleting comes before copying, so that undoing a failed delete takes copies alone.
    # Somebody may have put other files in a store whose swap was cut short.
    target.delete([path for path in present - sizes.keys() if is_store_file(path)])
    others = sorted(sizes.keys() - root)
    for first in range(0, len(others), _COPIES_AT_ONCE):
        claim.check()
        _copy(source, target, others[first : first + _COPIES_AT_ONCE])
    copied = {path: details["size"] for path, details in target.files().items()}
    if any(copied.get(path) != sizes[path] for path in others):
        raise OSError(f"The copy of {source} to {target} is incomplete. Run it again.")
    for path in root:
        claim.check()
        _copy(source, target, [path])


def _copy(source: Location, target: Location, paths: list[str]) -> None:
    sources = [(source / path).path for path in paths]
    targets = [(target / path).path for path in paths]
    if not target.is_object_store:
        for folder in set(map(posixpath.dirname, targets)):
            target.fs.makedirs(folder, exist_ok=True)
    source.fs.copy(sources, targets, on_error="raise")


def _flush(new: Location) -> None:
    """Put local files on the disk, or a power cut could lose them after the old ones have gone."""
    files = [new] if new.is_file() else [new / path for path in new.files()]
    for file in files:
        with Path(file.path).open("r+b") as handle:
            os.fsync(handle.fileno())


def _clear_work(claim: Claim, keep: list[Location]) -> None:
    work = _work_folder(claim.store)
    leftovers = [work / name for name in work.children() if _OWN_NAME.fullmatch(name)]
    claim.check()  # After the listing, which thus has no folder of a later run.
    for leftover in leftovers:
        if leftover not in keep:
            leftover.remove()


def _release(claim: Claim) -> None:
    """Remove the work folder, once the store holds its own content."""
    work = _work_folder(claim.store)
    # First, so that a folder which cannot be deleted is never resumed.
    claim.file.write(json.dumps({"writer": claim.writer}).encode(), check=claim.check)
    (work / _MARKER).remove()
    _clear_work(claim, keep=[])
    claim.file.remove()
    if not work.is_object_store:
        with suppress(OSError):  # Somebody else has put something there.
            work.fs.rmdir(work.path)


def _release_or_warn(claim: Claim) -> None:
    try:
        _release(claim)
    except OSError as error:
        work = _work_folder(claim.store)
        warn(f"{claim.store} is whole, but its work folder {work} was not cleared: {error}")
