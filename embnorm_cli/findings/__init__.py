"""From a heatmap to a mask, regions, contacts and a verdict. Arrays in, values out."""
