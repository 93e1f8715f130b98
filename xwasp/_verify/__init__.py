"""Folds, cross-validation, skill and significance."""
