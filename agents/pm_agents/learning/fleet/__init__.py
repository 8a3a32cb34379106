"""PPO and DQN for Fleet-v0. Each machine bids for a crew, and learns from its own cost."""
