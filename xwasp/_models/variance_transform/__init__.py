"""The variance transform, which WASP, HLC and CBaM all use."""
