"""The strips of controls under the plots."""
