"""Running a system: the calls, the cache, the workers, and the checks of what the system does."""
