"""The arithmetic of `Outlook`, whose method is set out in docs/methods/outlook.md.

- `marginals.py` maps each calendar month's values to normal scores, and members back (steps 2, 7).
- `terms.py` standardises the predictors, and makes the Haar smooths (step 3).
- `products.py` sums their products by calendar month, and `pools.py` pools those into seasons.
- `regression.py` weighs the evidence, and fits the coefficients and the spread (steps 4 to 6).

Rows are the months of whole years, so that row r is in the calendar month r mod 12.
"""
