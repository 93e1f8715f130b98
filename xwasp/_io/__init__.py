"""Stores, resumable writes and index files."""
