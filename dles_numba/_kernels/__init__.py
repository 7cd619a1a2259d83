"""Nopython code on one tile: contiguous planes, each a flattened N-D box with its halo.

Start in `definition/`, which is the paper. Every kernel dilates.
Erosion inverts the values where they are loaded and stored.
"""
