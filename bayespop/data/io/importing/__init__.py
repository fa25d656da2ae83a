"""From a downloaded table in any layout to a tidy one. See docs/guides/import.md."""
