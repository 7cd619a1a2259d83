"""Building a pipeline of kernels for one dilation or erosion, and running it."""
