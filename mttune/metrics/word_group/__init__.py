"""Word-group matching for Hindi (Tripathi and Kansal 2017)."""
