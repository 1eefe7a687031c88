"""Users' models of the noise: freezing one, telling it from any other, and calling it."""
