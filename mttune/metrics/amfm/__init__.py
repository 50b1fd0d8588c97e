"""AM-FM (Banchs and Li 2011): adequacy from a semantic space, and fluency from a language model.

`training` makes a `model`, `evidence` computes AM and FM with it, and `metric` combines the two.
"""
