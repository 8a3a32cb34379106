"""From any policy and any wrapped environment to a value."""
