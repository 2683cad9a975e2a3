"""macrodiff."""
