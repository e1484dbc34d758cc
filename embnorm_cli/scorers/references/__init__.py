"""Compare an image with clean ones: the bank, its tolerances and its threshold. Knows no file."""
