"""From records to words, pictures, tables and the review page."""
