def explain() -> int:
    """x"""
