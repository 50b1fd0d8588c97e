"""Hindi without downloads: spelling, parts of speech, lemmas and word groups."""
