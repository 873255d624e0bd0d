"""Readers of the files that users bring: documents and recordings."""
