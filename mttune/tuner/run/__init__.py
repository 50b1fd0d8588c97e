"""The run folder, and the result that is stored in it."""
