"""The true size of the errors.

`holdout` measures them under hidden clouds, `variances` relates them to what was known beforehand, and `accuracy`
tests that relation on cells that it has not seen.
"""
