"""The two-level scheduler for an array of telescopes, after Zhang et al. (2023)."""
