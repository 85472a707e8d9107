"""robusttune as a drop-in for scikit-learn's RandomizedSearchCV."""

from robusttune_sklearn.search import RobustLipschitzSearchCV

__all__ = ["RobustLipschitzSearchCV"]
