"""Finding and timing a frame."""
