"""Signs that a survey is not what it is taken for. Each check gives warnings, and changes nothing."""
