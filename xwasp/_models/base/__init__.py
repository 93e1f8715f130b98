"""What every model is built from.

protocol.py         `Model`, `Solver`, and what passes between them
settings.py         Settings, and their round trip through JSON
folds.py            The cases, and what one fold may learn from
leads.py            The lead and member dims of a model on series
series_inputs.py    Predictor series, paired with a response or handed to a fit
series_models.py    All the label work of a simple model on series, for `xwasp.extend`
hindcast_inputs.py  What a fit remembers of a hindcast
fitted_schedule.py  New start months and leads, matched with a fit's
fitted_labels.py    New leads and stamps, read as those of the training were
filter_record.py    The training predictors that lead a causal filter into later input
issue.py            Forecasts from one issue time
blocks.py           Arrays that all cells share
"""
