"""Axes, calendars, alignment and units; the one place that maps kernels over cells."""
