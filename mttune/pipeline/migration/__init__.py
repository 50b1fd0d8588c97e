"""Reading what earlier releases stored. No other module knows an older format."""
