"""The classical path solvers: Fair-Taylor, relaxation and multiple shooting."""
