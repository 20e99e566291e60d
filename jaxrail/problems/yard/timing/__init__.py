"""This folder searches on a time for each event and a bowl track for each train. It serves `anneal` and `wide`.

A chain starts from an ant's schedule. When its table is built, each roll-in is delayed as far as it can be, and the
bowl is allocated optimally. Under `reheat`, each chain anneals a stretch of 32 to 64 events afresh in each generation.
"""
