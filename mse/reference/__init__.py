"""Reference points, as assessed for rules and from the truth for metrics."""
