"""Tables, pages and annotations, all from records."""
