"""The probability of a rare event, by importance sampling or by splitting."""
