"""The studies of a user's own readings: `clean`, `predict` and `fit`."""
