"""From posterior draws to future paths and projected populations."""
