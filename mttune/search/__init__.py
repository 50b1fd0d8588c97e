"""The one Optuna loop, with its spaces, samplers and storage."""
