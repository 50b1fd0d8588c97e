"""Rule-based Hindi for the word-group metric: spelling, parts of speech, lemmas and word groups."""
