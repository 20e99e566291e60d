"""Trains are inserted one by one in the order of a genome. It serves `anneal`, `eda`, `ce` and `random`.

Each train searches depth first for an early way around those before it. Where a resource has more bookings than slots,
two are merged. That can cost quality, but never validity.
"""
