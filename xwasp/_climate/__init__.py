"""Series derived from climate data: indices, anomalies and wavelet bands."""
