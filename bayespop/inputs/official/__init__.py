"""What official projections read: assumptions, error settings, groups and past forecasts."""
