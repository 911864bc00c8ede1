"""Ready-made solvers on the ADMM of rcp_lib: any rank, signals and their modes, any set."""
