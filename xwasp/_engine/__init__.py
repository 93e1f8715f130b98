"""Run array functions over cells: the only calls of `apply_ufunc`, and their dask graphs.

map_cells.py       The way in: labelled inputs to plain arrays, and the results back
chunks.py            chooses the dask blocks
graph.py             makes a task of each
tiles.py             runs the function over a block, a few cells at a time
map_members.py     Reduces each case of an ensemble over its members
ensemble_mean.py     to their mean
weighted_sums.py   Sums along time or lead, in the chunks that the input has
cluster.py         Finds the cluster that dask computes on, if there is one
status_outputs.py  `status` and `n_valid`, which every fit has
"""
