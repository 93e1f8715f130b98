"""HLC-WASP and drift correction, for decadal hindcasts."""
