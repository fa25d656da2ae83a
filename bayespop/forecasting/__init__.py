"""From posterior draws to projected populations, and the stored run."""
