"""Climate indices from text files. `read_index.py` runs these steps in order.

text.py     Bytes to lines, whatever the encoding
tokens.py   What one cell can hold: a number, a mark for a missing one, or a date
rows.py     Lines to cells, by the separator that fits best
tables.py   Rows to tables, each with its header and titles
columns.py  A table's cells, lined up under its header
numbers.py  Cells to numbers: decimal marks and fill values
layouts.py  The time that each value belongs to
names.py    A name for each series

serials.py      Dates that a spreadsheet has saved as counts of days
write_table.py  The other way: a DataFrame to CSV for a spreadsheet
"""

from xwasp._io.index_files.read_index import read_index

__all__ = ["read_index"]
