"""A run's events: what raises them, and what they set off (docs/watch.md)."""
