"""One self-contained HTML page from a log or a recording."""
