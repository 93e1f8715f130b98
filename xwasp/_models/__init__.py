"""The models: one folder for each system, on the protocol in `base`.

`fit.py` fits any of them, and `stored_fit.py` reads a saved fit back.
"""
