"""Filter image files and folders: the `dles` command as a function."""

from ._batch import Summary, process

__all__ = ["Summary", "process"]
