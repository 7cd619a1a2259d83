"""Kernels on whole images, for operators whose reach has no bound."""
