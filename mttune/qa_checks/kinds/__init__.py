"""The built-in checks, one file for each kind of fault."""
