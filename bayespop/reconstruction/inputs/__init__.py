"""The tables that reconstructions read."""
