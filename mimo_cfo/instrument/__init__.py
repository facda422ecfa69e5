"""The one owner of a run: its source, sending, live changes, totals, files and summary."""
