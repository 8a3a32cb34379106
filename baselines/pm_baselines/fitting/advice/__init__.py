"""From a log and a few costs to a rule for PM, with how sure it is; see docs/advice.md."""
