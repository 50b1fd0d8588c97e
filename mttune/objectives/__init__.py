"""What a search may aim at or guard, beside the tuned metric."""
