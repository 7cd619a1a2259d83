"""Further functions of `skimage.morphology`, with its signatures and its results.

What is rare, and what is an error, is passed on to scikit-image.
"""
