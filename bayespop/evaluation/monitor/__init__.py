"""A forecast beside what has happened since, and beside a newer forecast."""
