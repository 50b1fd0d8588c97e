"""The command line, built on Typer. It is the only package that prints."""
