"""What the baselines of all finite systems share: exact scores, control limits and pictures."""
