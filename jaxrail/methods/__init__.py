"""The search methods, one file each. They know genomes and costs, never railways."""
