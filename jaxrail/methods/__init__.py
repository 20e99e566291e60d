"""How to search, one method in each file. They know genomes and costs, never railways."""
