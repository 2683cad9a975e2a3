"""The model object and the ways to make one."""
