"""A reader for each kind of file, and the table that tells the kinds apart."""
