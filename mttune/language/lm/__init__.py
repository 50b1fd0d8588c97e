"""Back-off n-gram language models: training, ARPA files and scoring."""
