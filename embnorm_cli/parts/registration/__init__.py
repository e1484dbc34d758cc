"""Find where a part lies, and bring it into the place of the references."""
