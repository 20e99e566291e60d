"""The beam search on dispatch: it decides one meet after another."""
