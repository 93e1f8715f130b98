"""Series derived from climate data: indices, anomalies and wavelet bands.

anomalies.py         Anomalies from the mean of a base period
spi.py               The standardised precipitation index, and where it can be trusted
sst_indices.py       Niño 3.4 and the other means of sea surface temperature over boxes
box_coverage.py        the cells in a box, and whether they are enough
regional_means.py    Means over the regions of a mask
regrid/              A field on the cells of another
rainfall_indices.py  Totals, counts, extremes and spells of daily rain
day_periods.py         the periods that days are cut into
intraseasonal.py     The 10-60 day signal: section 3.1 of Li, Xü, Wu, Zhu and Wang
intraseasonal_observations.py, intraseasonal_hindcasts.py    its two kinds of input
totals.py            Totals and means over whole months, seasons, years or running windows
period_steps.py        the steps that make up each period
deaccumulate.py      Running totals as the amounts of single steps
running_totals.py      their differences and resets
lead_years.py        Monthly leads as whole years
observed_record.py   Observations by start and lead, as one series on valid time
multi_model.py       The mean of several models' hindcasts
bands.py             A series' wavelet bands, and its variance in each
wavelet_settings.py    their settings and filters
"""
