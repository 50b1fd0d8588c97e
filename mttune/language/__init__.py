"""Language models, latent semantic spaces, stemming, wordnets and Hindi tagging."""
