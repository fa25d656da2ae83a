"""The methods of `bayespop.reconstruct`."""
