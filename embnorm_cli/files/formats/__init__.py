"""A reader for each format. `files/signatures.py` lists them."""
