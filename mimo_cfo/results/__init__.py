"""A frame's record, its logs and channel files, and statistics over many frames."""
