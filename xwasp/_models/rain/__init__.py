"""What the post-processors of rain, `QuantileMapping` and `CPP`, have in common."""
