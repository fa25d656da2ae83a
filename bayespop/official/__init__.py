"""Official projections: scenarios, scaled errors, immigrant groups and past errors."""
