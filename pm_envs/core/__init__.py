"""What all systems share: parameters, tables, and the two Gymnasium interfaces."""
