"""What all baselines share: policies, results, the `Baseline` class and its registry."""
