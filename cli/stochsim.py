def stochsim() -> None:
    raise NotImplementedError
