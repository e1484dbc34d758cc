"""One module a format, each with an `open_file` that `files/formats.py` lists."""
