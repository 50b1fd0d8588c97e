"""Transformer encoders of the BERT family, run with NumPy."""
