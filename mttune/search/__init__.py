"""Parameter search with Optuna: the trial loop, search spaces, samplers and study storage."""
