"""Write a Dataset into a folder, one dask block to one chunk file, keeping the chunks it has.

Every chunk is written, even if it holds only NaN. A chunk's file is thus the proof that its block
is done, and a file that is missing from a finished store is damage, not sea.
"""

import uuid
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from xwasp._io.stores.layout import ChunkCodec, Files, Layout, group_files
from xwasp._io.stores.ledger import GROUP, LEDGER, Claim, Ledger, Seal, is_chunk
from xwasp._io.stores.location import Location
from xwasp._io.stores.run_blocks import Progress, run_blocks
from xwasp._io.stores.sources import Inputs
from xwasp._io.stores.staging import staged
from xwasp._typing import Array

_UNSOUND = Seal(size=0, checksum=0)


@dataclass(frozen=True)
class Destination:
    """A folder that a run has claimed. It travels to workers."""

    folder: Location
    claim: Claim

    @classmethod
    def begin(cls, folder: Location, claim: Claim, ledger: Ledger) -> "Destination":
        """Start or resume a replacement, in the folder that `swap.replacing` gives."""
        (folder / LEDGER).write(ledger.to_bytes(), check=claim.check)
        return cls(folder, claim)

    def put(self, files: Files) -> None:
        for path, content in files.items():
            (self.folder / path).write(content, drafts=self.folder / GROUP, check=self.claim.check)


@dataclass(frozen=True)
class _Chunk:
    key: str  # Its path in the store.
    codec: ChunkCodec
    block: tuple[Any, ...]  # The dask key of its values.


def claim_in_place(store: Location, ledger: Ledger, *, replacing: Ledger | None) -> Destination:
    """Take over the store itself, whose ledger then names this run as its writer.

    `replacing` is the ledger on which the run based its decision to write here.
    """
    writer = uuid.uuid4().hex
    ledger = replace(ledger, writer=writer)
    started_elsewhere = FileExistsError(
        f"{store} is being written by another run. Write it from one run at a time."
    )
    if Ledger.read(store) != replacing:
        raise started_elsewhere
    (store / LEDGER).write(ledger.to_bytes())
    if replacing is None and store.children() != [GROUP]:
        # The other run's chunks must never be resumed as this one's.
        (store / LEDGER).write(replace(ledger, vouched=False).to_bytes())
        raise started_elsewhere
    return Destination(store, Claim(store, store / LEDGER, writer))


def is_whole(store: Location, layout: Layout, ledger: Ledger) -> bool:
    """Whether a store is finished, and its listing shows no damage."""
    if not ledger.finished:
        return False
    files = store.files()
    has_metadata = files.keys() >= {*layout.files, *layout.finished_root}
    return has_metadata and not ledger.resized_variables(files)


def drop_resized_chunks(store: Location, ledger: Ledger) -> None:
    """Delete the damaged chunks of a finished store, while its ledger still tells which."""
    files = store.files()
    present = files.keys() & ledger.seals.keys()
    store.delete([key for key in present if files[key]["size"] != ledger.seals[key].size])


def write_zarr(
    layout: Layout, destination: Destination, ledger: Ledger, *, inputs: Inputs, title: str | None
) -> None:
    """Write what the folder lacks, and mark it finished. With a title, show progress.

    Whatever chunks the folder has must come from this same result.
    """
    present = set(destination.folder.files())
    _lay_out(layout, destination, present)
    chunks = _lazy_chunks(layout)
    seals = _sound_chunks(destination.folder, [c for c in chunks if c.key in present])
    wanted = [chunk for chunk in chunks if chunk.key not in seals]
    tasks = {c.key: (partial(_write_chunk, destination, c.key, c.codec), c.block) for c in wanted}
    if tasks:
        writes = _as_array("write", tasks, list(layout.lazy.values()))
        with staged([writes], inputs=inputs, title=title) as (writes,):
            seals |= _run(writes, list(tasks), Progress(title, done=len(seals), total=len(chunks)))
    else:
        Progress(title, done=len(seals), total=len(chunks))
    seals |= {path: Seal.of(content) for path, content in layout.files.items() if is_chunk(path)}

    try:
        inputs.check_unchanged()
    except ValueError:
        spoilt = replace(ledger, vouched=False, writer=destination.claim.writer)
        destination.put({LEDGER: spoilt.to_bytes()})
        raise
    _finish(layout, destination, replace(ledger, finished=True, seals=seals))


def _lay_out(layout: Layout, destination: Destination, present: set[str]) -> None:
    """Mark the store unfinished, and write all but the lazy variables' chunks."""
    destination.put(layout.unfinished_root)
    destination.folder.delete(present & {".zmetadata"})
    subgroup = group_files({}, layout.zarr_format)
    destination.put({f"{GROUP}/{name}": content for name, content in subgroup.items()})
    destination.put(layout.files)


def _lazy_chunks(layout: Layout) -> list[_Chunk]:
    chunks = []
    for name, blocks in layout.lazy.items():
        codec = layout.codec(name)
        for position, key in codec.keys(name).items():
            chunks.append(_Chunk(key, codec, (blocks.name, *position)))
    return chunks


def _sound_chunks(folder: Location, chunks: list[_Chunk]) -> dict[str, Seal]:
    """The seals of these chunks, less any that a power cut left incomplete."""
    if not chunks:
        return {}
    tasks = {chunk.key: (partial(_read_seal, folder / chunk.key, chunk.codec),) for chunk in chunks}
    silent = Progress(None, done=0, total=len(chunks))
    seals = _run(_as_array("verify", tasks, []), list(tasks), silent)
    return {key: seal for key, seal in seals.items() if seal != _UNSOUND}


def _finish(layout: Layout, destination: Destination, ledger: Ledger) -> None:
    """Check that the folder holds every file as it was written, and only then say so."""
    folder = destination.folder
    files = folder.files()
    destination.claim.check()
    lost = ledger.resized_variables(files) or sorted(layout.files.keys() - files.keys())
    if lost:
        raise OSError(
            f"Files of {lost[0]!r} in {folder} went missing or were changed while it was being "
            "written, so it is not finished. Run it again."
        )
    drafts = [path for path in files if path.startswith(f"{GROUP}/") and path.endswith(".draft")]
    folder.delete(drafts)
    destination.put(layout.finished_root)
    destination.put({LEDGER: ledger.to_bytes()})


def _as_array(
    label: str, tasks: dict[str, Any], inputs: list[dask.array.Array]
) -> dask.array.Array:
    """One task for each chunk, as the blocks of an array, which dask fuses and culls."""
    name = f"{label}-{uuid.uuid4().hex}"
    layer = {(name, index): task for index, task in enumerate(tasks.values())}
    graph = HighLevelGraph.from_collections(name, layer, dependencies=inputs)  # type: ignore[arg-type]
    blocks = (len(Seal._fields),) * len(tasks)
    return dask.array.Array(graph, name, (blocks,), meta=np.empty(0, np.int64))


def _run(tasks: dask.array.Array, keys: list[str], progress: Progress) -> dict[str, Seal]:
    seals = run_blocks(tasks, progress).reshape(len(keys), -1)  # (chunk, field)
    return {key: Seal(*seal) for key, seal in zip(keys, seals.tolist(), strict=True)}


def _read_seal(file: Location, codec: ChunkCodec) -> Array:
    content = file.read()
    if content and codec.can_decode(content):
        return np.array(Seal.of(content), np.int64)
    return np.array(_UNSOUND, np.int64)


def _write_chunk(destination: Destination, key: str, codec: ChunkCodec, block: Any) -> Array:
    content = codec.encode(np.asarray(block))
    destination.put({key: content})
    return np.array(Seal.of(content), np.int64)
