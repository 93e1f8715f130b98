"""Run array functions over cells: the only calls of `apply_ufunc`, and their dask graphs."""
