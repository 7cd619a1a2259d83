"""The operators as dilations, erosions and pointwise steps, in memory and on Dask."""
