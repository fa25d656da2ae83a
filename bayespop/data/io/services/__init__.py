"""The statistical offices that a data folder can be fetched from."""
