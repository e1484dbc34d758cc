"""Readers, writers and input discovery. Knows no mathematics."""
