"""Checks of the forecasts against known truths and other methods."""
