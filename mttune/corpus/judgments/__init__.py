"""Read human judgments of translations. The entry point is `reading.read_judgments`."""
