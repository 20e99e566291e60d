"""This folder defines the shapes of genomes, on which methods and problems agree."""
