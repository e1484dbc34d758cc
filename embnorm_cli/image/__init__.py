"""One image alone. `detect.py` is the method; start there."""
