"""Readers for files that people write or save."""
