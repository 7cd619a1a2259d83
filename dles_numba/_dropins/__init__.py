"""Further functions of `skimage.morphology`, with its signatures and its results.

No call is passed on to scikit-image or SciPy: on rare input they can crash, hang or be wrong.
"""
