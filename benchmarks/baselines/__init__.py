"""Plain implementations that speed and results are compared with."""
