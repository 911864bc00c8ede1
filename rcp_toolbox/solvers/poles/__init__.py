"""A signal of low Hankel rank as a sum of exponentials: its modes, and the search over them."""
