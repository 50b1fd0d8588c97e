"""Did it help? Folds, intervals, the keep-the-start rule and the verdict."""
