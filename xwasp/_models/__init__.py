"""The models: one folder for each system, on the protocol in `base`. `fit.py` fits any."""
