"""The shapes of genomes: what methods and problems agree on."""
