"""How kernels are built and cached, and what the kernels of both engines share."""
