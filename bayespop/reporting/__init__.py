"""Summaries, plots and the report page."""
