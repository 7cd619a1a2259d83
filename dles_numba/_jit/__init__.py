"""How kernels are compiled, cached, chained and spread over threads."""
