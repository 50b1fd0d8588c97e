"""Reading of input: test sets, n-best lists, human judgments and glossaries. Also tokenisers."""
