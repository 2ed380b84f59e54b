"""The cells on which densities are integrated, and their refinement."""
