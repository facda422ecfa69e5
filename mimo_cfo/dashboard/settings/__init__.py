"""The settings panel: the source, the waveform, and the jobs of the bench."""
