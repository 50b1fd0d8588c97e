"""Finding which row of one file belongs with which row of another."""
