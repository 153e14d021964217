"""One trajectory: noise, hierarchy, adaptive basis and integrator, compiled."""
