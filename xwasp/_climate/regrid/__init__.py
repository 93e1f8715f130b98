"""Bring a field onto other cells.

onto.py       The operation: which variables move, and the labels that they take
weights.py    Weights from the field's cells to the others, applied around missing values
bilinear.py   The weights of the four points around each cell
area_mean.py  The weights of the points inside each cell
"""
