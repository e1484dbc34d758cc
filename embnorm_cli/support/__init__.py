"""Cores, memory, threads, progress, text and array helpers. Knows no image."""
