"""Priors: h(u, z) + R(z) on a stack of maps. They know nothing of k-space or of T1."""
