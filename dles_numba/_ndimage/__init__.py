"""Functions of `scipy.ndimage` on our kernels.

Each gives SciPy's own result to the bit, or raises `Declined` before it has changed its input.
Bad arguments are declined too, so that the errors are SciPy's.
"""
