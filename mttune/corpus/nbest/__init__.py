"""Read n-best lists, hold them in memory, and read and write the weights of their features."""
