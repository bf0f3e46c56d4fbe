"""One scoreboard for estimators of paths: rates over fresh seeds and over measured data."""
