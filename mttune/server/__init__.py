"""`mttune serve`: an HTTP server that translates for CAT tools, and learns from their post-edits.

Start at `app.py`, which puts the server together. Each tool's protocol has a file of its own.
"""
