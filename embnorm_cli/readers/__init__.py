"""Files to rasters and scenes. Knows no mathematics."""
