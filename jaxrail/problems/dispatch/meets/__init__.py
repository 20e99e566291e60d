"""The beam search on dispatch decides one meet after another."""
