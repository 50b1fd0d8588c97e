"""Learning what post-editors keep changing, and making those changes in new output."""
