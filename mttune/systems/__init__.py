"""Translation systems: the base class, the registry, and one module or folder for each kind."""
