"""One module, or one package, for each system in the papers."""
