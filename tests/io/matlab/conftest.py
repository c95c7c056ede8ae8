from tests.io.matlab.test_matlab import saved

__all__ = ["saved"]
