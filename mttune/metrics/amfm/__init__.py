"""AM-FM (Banchs and Li 2011): adequacy from a semantic space, fluency from a language model."""
