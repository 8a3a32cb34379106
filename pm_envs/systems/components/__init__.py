"""A k-out-of-n system: several components with hidden wear and paid inspections."""
