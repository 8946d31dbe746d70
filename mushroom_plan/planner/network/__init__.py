"""Several telescopes at once: Lagrangian decomposition divides the sky, and each site plans its part."""
