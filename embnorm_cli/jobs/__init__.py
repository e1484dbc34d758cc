"""What each command does with one file, and the record that it returns."""
