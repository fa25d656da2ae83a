"""Model files, priors, and the description of each component."""
