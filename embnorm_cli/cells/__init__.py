"""Calcium movies: their view, cells, traces, ROI sets and figures."""
