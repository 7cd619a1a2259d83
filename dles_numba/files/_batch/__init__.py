"""Batches: which file goes where, who does the work, and what is reported."""

from .process import Summary, process

__all__ = ["Summary", "process"]
