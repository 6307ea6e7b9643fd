"""The tuners' error dynamics as 2×2 matrices: the gains that are provably safe, and attacks on the rest.

Plain numpy, below both the estimators, which take their default gains from here, and the adversary.
"""
