"""Rank filters on a tile of keys. There are three ways to a percentile, all with the same result.

- A selection network is the quickest for a small window with no absent pixel.
- Counting finds the result bit by bit. It takes any set of candidates.
- A sliding histogram only looks at a window's edges, so it is the quickest for a large one.

Among floats, a window with no candidate gives the key of NaN.
"""
