"""Verification: held-out forecasts, their scores, and tests of one forecast against another.

Held-out forecasts

- `splitters.py` cuts the folds, and `cross_validation.py` runs a model over them.
- `fold_parameters.py` gives what the model learns in each.

Scores, from labels down to arrays

- `matching.py` lines a forecast up with the observations and a reference: `case_lookup.py`
  finds their values at each case, and `unit_conversion.py` brings them to the same units.
- `ensemble_summaries.py` reduces each case's members to the few numbers that the scores need.
- `sample.py` holds a tile of those as plain arrays, and `metrics.py` has each score's formula.
- `skill.py` and `pit.py` are the public calls.

Categories, such as terciles

- `categories.py` defines and labels them. `valid_times.py` finds each case's calendar month, and
  `category_edges.py` that month's edges and frequencies.
- `category_matching.py` lines members or probabilities up with the observations, and
  `category_metrics.py` has the scores' formulas.
- `probabilities.py` and `reliability.py` are the public calls.

Comparisons, which take the place of Dutilleul's test in Jiang et al. (2025)

- `resampling.py` gives every score for many moving-block resamples (Künsch 1989), or for the
  jackknife's.
- `significance.py` tests each cell, controls the false discovery rate (Benjamini and Hochberg
  1995) and tests the field.
- `compare.py` is the public call.
- `horizon.py` finds the lead at which a hindcast stops beating a random model (their section 3b).
"""
