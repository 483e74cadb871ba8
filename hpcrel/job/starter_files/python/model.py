def g(strength: float, load: float) -> float:
    """The margin at one point. Zero or less is failure."""
    return strength - load
