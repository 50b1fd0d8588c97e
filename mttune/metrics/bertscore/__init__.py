"""BERTScore (Zhang et al. 2020): greedy matching of contextual token vectors."""
