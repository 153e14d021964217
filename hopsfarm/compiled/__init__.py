"""How kernels are built and cached, and what the kernels of the engines share."""
