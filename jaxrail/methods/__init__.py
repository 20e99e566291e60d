"""This folder holds the search methods and their parts. They know genomes and costs, never railways."""
