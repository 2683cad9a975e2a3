"""Built-in models. Load them by name with `macrodiff.load`."""
