"""Kernels of WASP: wavelets, the variance transform, selection and regressors.

They follow Jiang, Rashid, Johnson and Sharma (2021), *Environmental Modelling and Software* 135,
104907, whose equations these are.

wavelets.py            The bands of a series, and the rows that the boundary touches (table 1)
trend.py               The line or spline that a predictor may be centred on
band_moments.py        A predictor's bands and their moments; the unbiased estimator (equation 5)
variance_transform.py  The covariances C and the transformed predictor (equations 1, 2 and 4)
transform_sign.py      Whether to turn a transformed predictor over
closed_form.py         The default model, fitted from sums without a transformed series
closed_form_terms.py     its bands at every depth, and their covariances
closed_form_depths.py    its regression at each depth, and the mean over depths
pic.py                 Partial informational correlation (equations 6 and 7)
gaussian_sums.py         its sums of kernels, on a grid
selection.py           Forward selection, and when it stops (equation 8)
neighbours.py          The search for nearest neighbours
boxes.py                 its points, gathered into boxes
ranking.py               its sorting network
knn.py                 The nearest-neighbour estimate (equations 9 and 10)
dlm.py                 The dynamic linear model's filter
ridge.py               Ridge regression
"""
