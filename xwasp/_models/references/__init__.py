"""The forecasts to beat. They follow no one paper.

- `climatology`: the training mean or distribution of each calendar month.
- `persistence`: the last observed value, or the last few as an ensemble.
- `inputs`: the cases to forecast, which is all that either takes from x.
"""
