"""This folder searches on a time for each event and a bowl track for each train. It serves `anneal` and `wide`."""
