"""The model of rates per person, from which indicators are derived."""
