"""What the components share: a latent autoregressive path seen through counts."""
