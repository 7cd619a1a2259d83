"""The paper: eigendecomposition, supremum, distances and the cascade that breaks ties.

Read them in that order. They alone decide a result; `levels.py` says which numbers they see.
"""
