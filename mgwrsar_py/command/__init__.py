"""The command `mgwrsar`."""
