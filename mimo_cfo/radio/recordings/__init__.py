"""Recordings: SigMF written and read, and the files and pipes of other tools."""
