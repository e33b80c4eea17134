"""From a supply layer, in whatever shape and unit it is published, to wet tonnes a year."""
