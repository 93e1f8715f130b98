"""Tables of stations from text files. `read_stations.py` runs these steps in order.

sheet.py        Text to a grid of cells
words.py        What a column's name says that it holds
table.py        Which rows of the grid are the header, the data and the notes
stray_rows.py   Rows and cells that fit no place in the table
dates.py        The time of each row
short_years.py  The centuries of two-digit years
roles.py        Which columns hold stations and values: the layout
headings.py     The names and units of the columns of values
values.py       Cells to numbers, with one decimal mark and one set of fill values for the table
records.py      Values onto (time, station), with repeats reported
places.py       The stations' coordinates

Encodings, separators, numbers and dates are those of `index_files`. Its rows are not used, as they
take a station's id for a number, and are too slow for millions of cells.
"""

from xwasp._io.station_tables.read_stations import read_stations

__all__ = ["read_stations"]
