"""The theme, and the fields, dialogs and cards that every part of the window uses."""
