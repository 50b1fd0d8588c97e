"""The files of CAT tools."""
