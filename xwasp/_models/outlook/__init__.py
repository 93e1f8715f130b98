"""`Outlook`: probabilities for the months ahead, from a monthly record and any predictors.

It follows no paper: docs/methods/outlook.md sets out the steps that these files name.

- `model.py` is the public class, and `target.py` says what is forecast.
- `training.py` checks a call to fit, and `forecasting.py` a call to predict or issue.
- `months.py` is the time axis that both put their inputs on.
- `predictors.py` sorts the predictors by kind, and `fields.py` finds principal components.
- `folds.py` says which months a fold may learn from.
- `method.py` runs the steps on a tile of cells: for `solver.py` in each fold, and for
  `forecaster.py` on new data.
"""
