"""Finding the setting of a policy that meets a target."""
