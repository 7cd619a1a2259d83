"""Running the kernels that work on whole images."""
