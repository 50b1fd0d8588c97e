"""Reading the run folders of earlier releases: their manifests, corrections, metrics and cache keys."""
