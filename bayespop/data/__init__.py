"""A population's tables, checked once and laid out on years, sexes and ages."""
