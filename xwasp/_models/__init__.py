"""One file per model, on one small Model/Fit protocol."""
