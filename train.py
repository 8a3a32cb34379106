"""Train an agent and score it against the optimum. Takes the options of `pm-envs train`."""

import sys

from pm_agents.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
