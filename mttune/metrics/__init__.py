"""The metric contract, the registry and one module or folder for each metric."""
