"""Speed, as ratios to baselines that run side by side."""
