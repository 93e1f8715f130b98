"""Accuracy, and reproductions of the papers' results."""
