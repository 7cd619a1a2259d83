"""Zarr outputs, whose chunks are independent tasks. Importing a module here needs the extra."""
