"""Forecasts from past years, scored against what happened. See docs/guides/backtest.md."""
