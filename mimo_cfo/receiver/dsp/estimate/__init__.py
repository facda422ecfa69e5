"""A frame's CFO, clock error, channel and payload."""
