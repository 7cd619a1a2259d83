"""Filtering a document in blocks, whatever its format."""
