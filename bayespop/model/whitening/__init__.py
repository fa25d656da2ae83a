"""Coordinates in which a latent path is nearly standard normal, given its parameters."""
