"""What the panels calculate from samples and frames. Plain arrays in and out."""
