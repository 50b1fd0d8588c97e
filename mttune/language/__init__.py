"""Linguistic resources and models that the metrics, systems and corrections share.

These are n-gram models, a neural encoder, retrieval, LSI, IBM Model 1, word boundaries, stemming,
WordNet, and a tagger for Hindi.
"""
