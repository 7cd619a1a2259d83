"""From arguments to a plan: axes and dtypes, windows, tiles, and the pipeline of kernels."""
