"""`mrad watch`: sources, sinks and the loop between them."""
