"""Parsers, the importer of offices' files, and the offices' services."""
