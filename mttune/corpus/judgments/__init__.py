"""Human judgments of translations, from files as people have them."""
