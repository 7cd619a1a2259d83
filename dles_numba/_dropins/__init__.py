"""Further functions of `skimage.morphology`, with its signatures and its results.

On rare input it can crash, hang or be wrong, so only the hulls of volumes are passed on to it.
"""
