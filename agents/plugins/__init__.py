"""Users' own protocols, filters, sensors and motions. They run on every engine, in plain Python but for `compiled`."""
