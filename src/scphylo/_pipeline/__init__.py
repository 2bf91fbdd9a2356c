"""The whole analysis as one function, `sp.run`."""
