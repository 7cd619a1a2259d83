"""Zarr stores behind a URL. obstore, which speaks to the servers, is imported on first use."""
