"""Small kernels that several systems share."""
