"""How the engine runs: staging, the compilation cache and progress."""
