"""Readers of locale files, in which software keeps the messages of one language under their keys.

`recognise` detects the format, and every reader returns a `messages.MessageTable`. JSON and YAML
are first parsed into a `tree`. `where` is the file's name in messages.
"""
