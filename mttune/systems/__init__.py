"""The system contract, the registry and one module for each kind of system."""
