"""The metrics: their base class, their registry and storage, and a module or folder for each."""
