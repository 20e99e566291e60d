"""What problems and methods have in common: genomes, prices, random streams and shards."""
