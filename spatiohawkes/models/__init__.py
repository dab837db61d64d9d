"""Each family of models: its specification, and the parameters and terms that it builds."""
