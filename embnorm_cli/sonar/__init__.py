"""Pings to a waterfall, the sea floor in it, and places on Earth. Knows no file format."""
