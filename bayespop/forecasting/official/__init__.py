"""Scenarios, the scaled model of error and population groups, on the one projector."""
