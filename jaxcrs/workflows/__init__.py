"""The public verbs, each put together from the method, a plan and the engine."""
