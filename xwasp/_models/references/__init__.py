"""The forecasts to beat: climatology and persistence."""
