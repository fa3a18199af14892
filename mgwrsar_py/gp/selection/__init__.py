"""How `auto_gtwr` chooses its layers, seasons, curves and model of the noise."""
