"""What the window watches and remembers, apart from how it is drawn."""
