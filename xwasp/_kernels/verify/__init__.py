"""Kernels of the scores and of the bootstrap.

- `scores.py`: means and moments of single-valued forecasts, and the overlap of two densities
  (Perkins et al. 2007).
- `ensemble_scores.py`: the CRPS (Ferro et al. 2008), the PIT (Czado et al. 2009), the alpha index
  and the width of an ensemble.
- `category_scores.py`: the probabilities of categories, the ROC area and the generalised
  discrimination score (Mason and Weigel 2009).
- `bootstrap.py`: sums over moving-block resamples (Künsch 1989), and the memory of a series.
- `weights.py`: the weights of one cell's cases.

A sum that must vectorise adds ``value if present else 0.0``, since a branch would stop that.
"""
