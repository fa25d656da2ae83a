"""Data folders and model files, read and validated."""
