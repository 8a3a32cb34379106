"""The solver, rival policies and pictures of the k-out-of-n system."""
