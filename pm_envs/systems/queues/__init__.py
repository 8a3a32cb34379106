"""The unreliable queues of Yao (2003), in continuous and in discrete time."""
