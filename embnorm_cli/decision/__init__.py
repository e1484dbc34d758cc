"""Thresholds, regions and metrics: arrays in, values out."""
