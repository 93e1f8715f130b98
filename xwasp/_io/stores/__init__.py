"""Zarr stores and NetCDF files: opening them, saving fits, and writes that can resume.

A write fails safe. It skips a block only on proof that its inputs are unchanged, destroys nothing
until the replacement is whole, and stops when a later run takes the store over.

| File | Step |
| --- | --- |
| `write.py` | `xwasp.write`: chooses to resume, replace or refuse |
| `open_save.py` | Identifies and opens a store, and saves a fit |
| `encoding.py` | Puts a Dataset in a form that every format holds |
| `fingerprint.py` | Takes a digest of a result's dask graph |
| `sources.py` | Finds the files that the graph reads, and stamps them |
| `layout.py` | Has zarr encode the metadata and the chunks |
| `chunk_writer.py` | Writes the chunks that a folder lacks, checks them and marks it finished |
| `run_blocks.py` | Runs those tasks on any scheduler |
| `rechunks.py` | Finds the steps of the graph that would hold an input whole |
| `staging.py` | Passes those through a temporary file |
| `ledger.py` | Notes in the store what it is, which files are xwasp's and who is writing |
| `swap.py` | Puts a whole replacement in the place of the old store |
| `damage.py` | Reads a store so that damage is an error |
| `location.py` | Reads, writes, lists and deletes on any file system |
"""

from xwasp._io.stores.open_save import identify, open_store

__all__ = ["identify", "open_store"]
