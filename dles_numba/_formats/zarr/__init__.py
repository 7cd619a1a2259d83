"""Zarr stores: their arrays, and OME's and xarray's conventions. All this needs the dask extra."""
