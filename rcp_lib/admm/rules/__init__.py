"""Rules that choose the next penalty β."""
