"""Pictures, lines and tables, all made from one result record."""
