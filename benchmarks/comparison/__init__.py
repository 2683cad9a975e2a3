"""The parts of `compare_folder`."""
