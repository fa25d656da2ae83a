"""Forecasts from past years, scored against what happened. See docs/backtest.md."""
