"""The main window, and the parts of it that show on every tab."""
