"""`macrodiff run`: carry out a .mod file's commands. Only `command` may be imported without JAX."""
