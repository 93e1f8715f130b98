"""Find the steps of a dask graph that would hold most of an input in memory.

Dask rechunks by cutting each source chunk into pieces, and joining pieces into blocks. If every
block needs a piece of every chunk, all the pieces exist before the first block does.

Dask does not promise how it names those steps. One that is not recognised here runs as it is,
which takes more memory and gives the same result.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import GraphNode

from xwasp._engine.chunks import block_limit

_PREFIX = "rechunk-merge-"
# A block that straddles the corner of four chunks is no reason to stage them.
_MOST_CHUNKS_HELD = 4


@dataclass(frozen=True, eq=False)
class Rechunk:
    """One step of a rechunk. Dask takes several if one would make too many pieces."""

    name: str
    source: str  # The name of the array that it cuts up.
    tasks: Mapping[Any, Any]  # Those that cut a piece, and those that join a block.
    nbytes: int

    @cached_property
    def blocks(self) -> list[Hashable]:
        return [key for key in self.tasks if key[0] == self.name]

    @cached_property
    def chunk_bytes(self) -> float:
        """The mean size of the source's chunks."""
        return self.nbytes / len(set().union(*map(self.chunks_of, self.blocks)))

    def pieces_of(self, block: Hashable) -> set[Hashable]:
        return self.tasks[block].dependencies

    def chunk_of(self, piece: Hashable) -> Hashable:
        """The chunk that a piece is cut from. One that is used whole is its own piece."""
        if piece not in self.tasks:
            return piece
        (chunk,) = self.tasks[piece].dependencies
        return chunk

    def chunks_of(self, block: Hashable) -> set[Hashable]:
        return {self.chunk_of(piece) for piece in self.pieces_of(block)}


def costly_rechunks(graph: HighLevelGraph) -> list[Rechunk]:
    """The steps whose pieces should wait on disk, each after those that it depends on."""
    names = TopologicalSorter(graph.dependencies).static_order()
    steps = [step for name in names if (step := _large_rechunk(graph, name))]
    in_memory: dict[str, Rechunk] = {}
    for step in steps:
        chain = [step]
        while chain[-1].source in in_memory:
            chain.append(in_memory[chain[-1].source])
        if not _holds_too_much(chain):
            in_memory[step.name] = step
    return [step for step in steps if step.name not in in_memory]


def _large_rechunk(graph: HighLevelGraph, name: str) -> Rechunk | None:
    """The layer of this name, if it rechunks more than a block may hold, in the known way."""
    if not str(name).startswith(_PREFIX) or name not in graph.layers:
        return None
    layer = graph.layers[name]
    array = getattr(layer, "collection_annotations", None) or {}
    if not {"shape", "dtype"} <= array.keys() or len(graph.dependencies[name]) != 1:
        return None
    nbytes = math.prod(array["shape"]) * np.dtype(array["dtype"]).itemsize
    if not nbytes > block_limit():  # An unknown length is NaN.
        return None
    tasks: dict[Any, Any] = dict(layer)
    for key, task in tasks.items():
        if not isinstance(task, GraphNode):
            return None
        is_piece = key[0] != name
        if is_piece and [needed in tasks for needed in task.dependencies] != [False]:
            return None
    (source,) = graph.dependencies[name]
    return Rechunk(name, source, tasks, nbytes)


def _holds_too_much(chain: list[Rechunk]) -> bool:
    """Whether one block draws on far more than itself. `chain` goes from its step back."""
    last, first = chain[0], chain[-1]
    chunks = max(map(last.chunks_of, last.blocks), key=len)
    if len(chunks) <= 2:  # It moves the edges of blocks, and gathers nothing.
        return False
    for step in chain[1:]:
        chunks = set().union(*map(step.chunks_of, chunks))
    held_bytes = len(chunks) * first.chunk_bytes
    larger_block_bytes = max(first.chunk_bytes, last.nbytes / len(last.blocks))
    return held_bytes > max(block_limit(), _MOST_CHUNKS_HELD * larger_block_bytes)
