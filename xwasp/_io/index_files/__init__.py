"""Climate indices from text files: bytes to lines, to cells, to tables, to series."""

from xwasp._io.index_files.read_index import read_index

__all__ = ["read_index"]
