"""The time-series models of the latent paths."""
