"""The stored run, and the questions that it answers."""
