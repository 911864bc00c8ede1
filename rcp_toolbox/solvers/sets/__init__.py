"""Any set that has a projection: its step, its starts, and the polish that ends each."""
