"""The mathematics of reconstruction: pure functions on arrays."""
