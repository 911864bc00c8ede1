"""ADMM: one step, one loop and the penalty rules, for the paper's splitting or any other."""
