"""Users' own protocols and filters, in plain Python. They run uncompiled, on every engine."""
